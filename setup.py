"""Ship `studies/` inside the package, for `rmcpc reproduce`. Every other setting is in pyproject.toml."""

from setuptools import find_packages, setup

studies = [f"rmcpc.bundled.{name}" for name in find_packages(include=["studies", "studies.*"])]
setup(
    packages=find_packages(include=["rmcpc", "rmcpc.*"]) + studies,
    package_dir={"rmcpc.bundled.studies": "studies"},
)
