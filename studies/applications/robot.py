"""The robot's paths past its obstacles, and its admissible moves."""

import rmcpc
from studies.harness import Study


def run(study: Study) -> None:
    robot = rmcpc.problems.Robot()
    policy = rmcpc.solve(robot, rmcpc.admissible.Adaptive(100_000 if study.quick else None), seed=study.seed)
    report = rmcpc.evaluate(robot, policy, 1_000, study.seed, record=True)
    figure, (left, right) = rmcpc.plots.subplots(1, 2, height=3.7)
    rmcpc.plots.plane_paths(robot, report, circles=robot.obstacles, ax=left)
    states = [[1.7, 2.6], [5.5, 4.2], [5.4, 7.4], [8.6, 3.0]]
    rmcpc.plots.admissible_moves(policy, states, circles=robot.obstacles, ax=right)
    study.figure(figure)
