"""A command replaces only its own files, and a set of them as one."""

import resource
from pathlib import Path

import pytest

from inspnest.common import output_folder
from inspnest.common.output_folder import OutputFolder
from inspnest.errors import InputError, InspnestError


def folder_at(path, writer="rerank", **options):
    return OutputFolder(path, writer, lambda name: (path / name).read_bytes() == b"marked", **options)


def contents(path):
    return {each.name: each.read_bytes() for each in path.iterdir() if each.name != output_folder.LEDGER}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: (path / "b").write_bytes(b"theirs"), "was not written by inspnest rerank"),
        (lambda path: (path / "b").symlink_to("a"), "was not written by inspnest rerank"),
        (lambda path: (path / "a").write_bytes(b"1, with a note"), "has been changed since"),
        (lambda path: folder_at(path, "replay").write({"b": b"marked"}), "was written by inspnest replay"),
    ],
)
def test_a_file_that_is_not_ours_is_neither_replaced_nor_removed(tmp_path, spoil, cause):
    (folder := folder_at(tmp_path)).write({"a": b"1"})
    spoil(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        folder.write({"a": b"2", "b": b"2"})
    assert contents(tmp_path) == before
    folder.remove(["a", "b"])
    assert len(list(tmp_path.glob("[ab]"))) == 1


def test_our_own_are_replaced_with_or_without_the_ledger_unless_they_are_inputs(tmp_path):
    (tmp_path / "b").write_bytes(b"marked")
    for content in (b"1", b"2"):
        (folder := folder_at(tmp_path)).write({"a": content, "b": content})
    assert contents(tmp_path) == {"a": b"2", "b": b"2"}
    with pytest.raises(InputError, match="is one of the inputs"):
        folder.check(["a"], [tmp_path / ".." / tmp_path.name / "a"])


def test_a_full_disk_leaves_every_old_file(tmp_path):
    (folder := folder_at(tmp_path)).write({"table": b"old", "page": b"old"})
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, usual[1]))
    try:
        with pytest.raises(InspnestError, match=r"cannot write .*page"):
            folder.write({"table": b"new", "page": bytes(5000)})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert contents(tmp_path) == {"table": b"old", "page": b"old"}


def test_a_growing_table_stays_ours_through_a_kill_as_it_is_replaced(tmp_path, monkeypatch):
    (folder := folder_at(tmp_path)).write({"table": b"1"})
    folder.let_grow("table")
    (tmp_path / "table").write_bytes(b"12")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", None)
        with pytest.raises(TypeError):
            folder.write({"table": b"123"})
    folder.write({"table": b"123"})
    assert contents(tmp_path) == {"table": b"123"}


def test_another_methods_file_is_kept_under_another_name(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_bytes(b"marked")
    for method, content in ((1, b"1"), (1, b"2"), (2, b"3")):
        monkeypatch.setattr(output_folder, "METHOD", method)
        folder_at(tmp_path, keeps_methods=True).write({"a.csv": content})
    assert contents(tmp_path) == {"a.method-0.csv": b"marked", "a.method-1.csv": b"2", "a.csv": b"3"}
