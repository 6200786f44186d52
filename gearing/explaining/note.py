"""A note's formula on the numbers of one value, and its fair value while the underlying's market is shut."""

from decimal import Decimal

from engine.definitions.instants import rfc3339
from engine.methods.day import Quote
from engine.methods.note import Note
from engine.methods.terms import Weighted
from gearing.explaining.figures import FAIR_VALUE, Input, Working
from gearing.explaining.provenance import Provenance
from gearing.explaining.worksheet import Worksheet, number

_DURING_THE_DAY = "value_ref * U/U_ref * X/X_ref"
_FAIR = "value * (1 + beta * (F/F_ref - 1))"
_PHASE_WORDS = {"break": "is on a break", "closed": "is shut"}


def note(sheet: Worksheet, inputs: Provenance, index: Note) -> None:
    day, terms = inputs.day, inputs.opening(index.id).fields["note"]
    _value_ref(sheet, inputs, index)
    sheet.take("U", _underlying(inputs, index))
    last_close = f"the note's close of {day.before.date} was made from"
    sheet.given("U_ref", terms["underlying_ref"], f"the price of {index.underlying} that {last_close}, after any split")
    if index.fx:
        sheet.take("X", _on_venue(inputs, index.fx, 0) if index.fx in day.venues else inputs.price(index.fx))
        sheet.given("X_ref", terms["fx_ref"], f"the price of {index.fx} that {last_close}")
    else:
        sheet.given("X", 1, "the note has no `fx`")
        sheet.given("X_ref", 1, "the note has no `fx`")
    if not inputs.is_close:
        sheet.work("value", _DURING_THE_DAY)
        return
    sheet.take("fee", inputs.rate(index.id, "fee"))
    span = "until the next trading day" if index.fee_days == "ahead" else "since the last trading day"
    sheet.given("n", terms["fee_days"], f"calendar days {span}")
    sheet.work("unrounded", index.formula)
    sheet.work("value", f"round(unrounded, {index.decimals})")


def _value_ref(sheet: Worksheet, inputs: Provenance, index: Note) -> None:
    """Takes the previous close, less the day's distributions and divided by its splits."""
    adjustments = [each.fields for each in inputs.opening(index.id).notices if each.type == "adjustment"]
    sheet.take("close" if adjustments else "value_ref", inputs.level_ref(index.id))
    formula = "close"
    for count, adjustment in enumerate(adjustments, 1):
        is_split = adjustment["kind"] == "split"
        name = adjustment["kind"] + (f"_{count}" if len(adjustments) > 1 else "")
        sheet.given(name, adjustment["price"], "new notes for one old" if is_split else "the cash for each note")
        formula = f"({formula}) / {name}" if is_split else f"{formula} - {name}"
    if adjustments:
        sheet.work("value_ref", f"round({formula.replace('(close)', 'close')}, {index.decimals})")


def _underlying(inputs: Provenance, index: Note) -> Input:
    name, day = index.underlying, inputs.day
    if name in day.venues:
        return _on_venue(inputs, name, index.lag)
    if not inputs.is_close:
        terms = inputs.opening(index.id).terms
        assert isinstance(terms, Weighted)
        lagged, opening_price = day.record.lagged.get(name), terms.holdings[0].price
        has_ticked = (
            inputs.view.last_tick(name, inputs.view.book.schedule.session(day.date).open_ns) if lagged else None
        )
        if index.lag and lagged and lagged.value == opening_price and not has_ticked:
            return inputs.lagged(name)
        return inputs.price(name, opening_price)
    used = number(index.closing_price(day))
    if name in day.indices:
        dated = day.before.date if index.lag else day.date
        return Input(name, used, f"the index {name}: its close of {dated} as published, after any split")
    return inputs.lagged(name) if index.lag else inputs.price(name)


def _on_venue(inputs: Provenance, symbol: str, lag: int) -> Input:
    """Returns a price of another market: the close that is due for a close, and else the newest."""
    day, message, venue = inputs.day, inputs.message, inputs.view.book.venue_of[symbol]
    is_underlying = symbol == inputs.opening(message["index"]).fields["note"]["underlying_symbol"]
    if day.record.venues[symbol].has_ended if inputs.is_close else is_underlying and message["status"] == "terminated":
        return Input(symbol, "0", f"the index {symbol} of the book {venue.name} has ended")
    quote: Quote | None
    if inputs.is_close:
        close = day.venue_close(symbol, lag)
        value, quote = close.value, close.price
        remark = "" if close.date == day.date else f", its last trading day {'before' if lag else 'up to'} {day.date}"
        remark = remark if close.is_official else f", standing in for the official close of {close.date}"
    else:
        value, quote = inputs.view.price(symbol), inputs.view.venue_price(symbol)
        phase = _PHASE_WORDS.get(message.get("underlying_phase", "")) if is_underlying else None
        remark = f"; its market {phase}" if phase else ""
    if quote is None:
        return Input(symbol, number(value), f"the last price of {symbol}{remark}")
    of = f"the index {symbol} of the book {venue.name}" if venue.book_name else symbol
    source = {
        "book": f"the base {'level' if venue.book_name else 'price'} of {of}, for {quote.day}",
        "tick": f"{'level' if venue.book_name else 'tick'} of {of} at {inputs.when(quote.ts_ns)}",
    }.get(quote.source, f"{'close' if venue.book_name else 'official close'} of {of} for {quote.day}")
    side = "after" if inputs.is_close and quote.day and quote.day > day.record.venues[symbol].day else "before"
    split = f", {number(quote.value)} {side} its split" if value != quote.value else ""
    return Input(symbol, number(value), source + remark + split, rfc3339(quote.ts_ns))


def fair_value(inputs: Provenance, index: Note, ts_ns: int) -> Working | None:
    """Works a level's fair value. None if it has none, or if its venue trades, since it is then the level itself."""
    message = inputs.message
    ticks = inputs.view.proxy_prices(index.id, ts_ns) if "fair_value" in message else None
    if index.proxy is None or ticks is None or message["underlying_phase"] == "live":
        return None
    sheet = Worksheet()
    sheet.given("value", message["unrounded"], "the level above, unrounded")
    sheet.given("beta", index.proxy.beta, "the book's `proxy.beta`")
    for name, tick, which in (("F", ticks[1], ""), ("F_ref", ticks[0], ", its last when the underlying stopped")):
        source = f"tick of {tick.symbol} at {inputs.when(tick.ts_ns)}{which}"
        sheet.take(name, Input(name, number(tick.price), source, rfc3339(tick.ts_ns)))
    sheet.work("fair_value", _FAIR)
    published = message["fair_value"]
    half_a_step = Decimal("0.5000001").scaleb(-index.decimals)
    agrees = abs(max(Decimal(sheet.steps[-1].value), Decimal(0)) - Decimal(repr(published))) <= half_a_step
    conclusion = f"This agrees with the message's {published:.{index.decimals}f}. It enters no level and no close."
    if not agrees:
        conclusion = f"THIS DOES NOT AGREE with the message's {published!r}. Do not rely on either, and report it."
    return Working(index.id, FAIR_VALUE, _FAIR, sheet.inputs, sheet.steps, published, agrees, conclusion, [])
