import pytest

from aggregator.methods.selection import Score, choose_method


@pytest.mark.parametrize(
    ("hf", "pooled", "incumbent", "chosen"),
    [
        ((130, 0), (90, 9), "hf", "pooled"),
        ((130, 0), (90, 12), "hf", "hf"),
        ((130, 0), (90, 10.5), "pooled", "pooled"),
        ((130, 0), (90, 12), "pooled", "hf"),
        ((100, 0), (98, 5), "hf", "hf"),
        ((98, 0), (100, 5), "pooled", "pooled"),
        ((130, 20), (90, 40), "pooled", "hf"),
    ],
)
def test_auto_takes_the_cheapest_safe_method_but_not_for_a_trifle(hf, pooled, incumbent, chosen):
    scores = {"hf": Score(*hf, need_kwh=100), "pooled": Score(*pooled, need_kwh=100)}
    assert choose_method(scores, incumbent, max_short_share=0.1, margin=0.03) == chosen
