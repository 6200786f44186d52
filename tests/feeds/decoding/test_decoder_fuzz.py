from decimal import Decimal
from math import nextafter
from random import Random

import orjson
import pytest

from feeds.decoding import decoder as decode
from feeds.decoding import refusals
from feeds.decoding.decoder import REASONS, Decoder
from tests.feeds.files.fuzz import ROUNDS, damaged, random_fields, random_price
from tests.feeds.files.made_up import BOOK, rows_of


def random_object(random):
    fields = [
        f'"{key}":{random.choice(["", " "])}' + (value if key == "price" or value.isdigit() else f'"{value}"')
        for key, value in random_fields(random).items()
        if value
    ]
    fields += random.sample(
        ['"size":1e3', '"firm":false', '"note":"a\\"b"', '"x":null', '"n":{"a":[1,NaN]}'], random.randint(0, 1)
    )
    random.shuffle(fields)
    return f"{{{','.join(fields)}}}"


def outcome(decoded):
    batch = decoded.batch
    idents = [0] * len(batch) if batch.ident is None else batch.ident.tolist()
    reasons = [(index, rejection.reason, rejection.count) for index, rejection in decoded.rejected]
    return list(zip(decoded.message.tolist(), rows_of(batch), idents, strict=True)), batch.details, reasons


@pytest.mark.parametrize("seed", ROUNDS)
def test_the_kernels_agree_with_plain_python_on_damaged_messages(seed, monkeypatch):
    random = Random(seed)
    texts = [
        random_object(random) if random.random() < 0.8 else f"[{random_object(random)}, {random_object(random)}]"
        for _ in range(8000)
    ]
    payloads = [damaged(random, text.encode()) for text in texts] + [random.randbytes(50) for _ in range(200)]
    monkeypatch.setattr(refusals, "MAX_LISTED", 10**6)
    decoded = Decoder(BOOK).decode(payloads)
    monkeypatch.setattr(decode, "_FEW_BYTES", 2**30)
    assert outcome(decoded) == outcome(Decoder(BOOK).decode(payloads))
    assert min(len(decoded.batch), len(decoded.rejected)) > 2000
    for _, rejection in decoded.rejected:
        assert rejection.reason in REASONS
        assert orjson.dumps([rejection.detail, None if isinstance(rejection.event, bytes) else rejection.event])


@pytest.mark.parametrize("seed", ROUNDS)
def test_a_price_is_the_float_nearest_to_its_digits(seed):
    random = Random(seed)
    floats = [random.uniform(1, 10) * 10 ** random.randrange(14) for _ in range(10_000)]
    halfway = [(Decimal(number) + Decimal(nextafter(number, 0))) / 2 for number in floats]
    digits = [*map(repr, floats), *(f"{number:.18g}" for number in halfway), *(random_price(random) for _ in floats)]
    payloads = [f'{{"ts":1704355215,"symbol":"CLG24","price":{price}}}'.encode() for price in digits]
    assert Decoder(BOOK).decode(payloads).batch.price.tolist() == [float(price) for price in digits]
