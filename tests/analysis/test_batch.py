from tests.support import run


def test_a_missing_file_is_named_once(tmp_path):
    result = run("analyze", tmp_path / "one.csv", tmp_path / "two.csv", "-o", tmp_path / "out.csv")
    assert result.stderr.count("Left out: ") == 2
    assert result.stderr.count("one.csv") == result.stderr.count("two.csv") == 1
