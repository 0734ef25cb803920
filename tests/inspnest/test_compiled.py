from inspnest.compiled import cache_root


def test_compiled_code_falls_back_to_a_writable_folder(tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("INSPNEST_CACHE", str(tmp_path / "chosen"))
    assert cache_root.__wrapped__() == tmp_path / "chosen"
    monkeypatch.setenv("INSPNEST_CACHE", str(tmp_path / "a file/below"))
    assert cache_root.__wrapped__() == tmp_path / "cache/inspnest"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "a file"))
    assert cache_root.__wrapped__().parent == tmp_path
