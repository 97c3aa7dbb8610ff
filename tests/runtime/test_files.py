"""Replacing a file harms nothing."""

import os
import stat

import pytest

from rmcpc import InputError
from rmcpc.runtime.files import check_writable, note_input, replacing, sparing_inputs, write_text


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "old.txt").write_text("old")
    return path


def test_a_read_only_file_is_kept(old):
    old.chmod(0o444)
    with pytest.raises(InputError, match="old.txt: it is read-only"):
        write_text(old, "new")
    assert old.read_text() == "old" and os.listdir(old.parent) == ["old.txt"]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_the_mode_is_kept_and_the_scratch_file_is_private(old, mode):
    old.chmod(mode)
    with replacing(old) as scratch:
        scratch.write_text("new")
        assert scratch.stat().st_mode & 0o077 == 0
    assert old.read_text() == "new" and stat.S_IMODE(old.stat().st_mode) == mode


@pytest.mark.parametrize("name", ["old.txt", "elsewhere/new.txt"])
def test_a_symbolic_link_is_written_through(old, name):
    (link := old.with_name("link.csv")).symlink_to(name)
    with replacing(link) as scratch:
        assert scratch.suffix == ".csv"
        scratch.write_text("new")
    assert link.is_symlink() and (old.parent / name).read_text() == "new"


def test_what_is_not_an_ordinary_file_is_kept(old):
    os.mkfifo(pipe := old.with_name("pipe"))
    (circle := old.with_name("circle")).symlink_to("circle")
    for path, cause in [
        (pipe, "ordinary"),
        (old.parent, "a folder"),
        (old / "x", "folder"),
        (circle, "links"),
    ]:
        with pytest.raises(InputError, match=cause):
            write_text(path, "new")
    assert pipe.is_fifo() and circle.is_symlink()


def test_an_input_is_spared_under_any_name(old):
    (soft := old.with_name("soft")).symlink_to(old)
    (hard := old.with_name("hard")).hardlink_to(old)
    with sparing_inputs():
        note_input(soft)
        for path in (old, soft, hard, old.parent / "absent" / ".." / "old.txt"):
            with pytest.raises(InputError, match="input of this command"):
                write_text(path, "new")
    assert old.read_text() == "old"
    write_text(old, "new")
    assert old.read_text() == "new"


def test_a_destination_that_turns_out_to_be_an_input_is_refused_when_read(old):
    with sparing_inputs():
        check_writable(old)
        with pytest.raises(InputError, match="input of this command"):
            note_input(old)
