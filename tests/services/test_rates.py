from h2twin_services.runtime.rates import Rates


def test_each_caller_has_a_burst_and_then_the_rate_and_saves_up_no_more():
    now_s = 0.0
    rates = Rates(2, 5, lambda: now_s)

    def allowed(caller):
        return sum(rates.allows(caller) for _ in range(100))

    assert (allowed("a"), allowed("b")) == (5, 5)
    now_s = 1.5
    assert allowed("a") == 3
    now_s = 1000.0
    assert allowed("a") == 5
