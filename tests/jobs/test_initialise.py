from jobs.settings import load_settings
from tests.support.installations import run_command


def test_init_writes_the_chosen_method_and_never_changes_it(tmp_path):
    run_command(tmp_path, "init", "--zone", "NL", "--method", "pooled")
    refused = run_command(tmp_path, "init", "--zone", "NL", "--method", "hf", code=2)
    assert "another method" in refused.stderr
    assert load_settings(tmp_path / "aggregator.toml").method == "pooled"
