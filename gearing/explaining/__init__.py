"""How a published level came about.

recorded       files, a table or an exported journal, as journal entries;  live: the journal in Kafka
search         runs the engine through them, and keeps the trading days that may hold the level
day_replay     plays one such day again, and stops at the instant of publication
corrected_day  one such day with its input as it should have come, for a restated minute
provenance     the engine at that instant: each price and rate, and where it came from
working        each method's formula (leverage, baskets, note) on those numbers, worked on a worksheet and checked
circumstances  what else bears on the level;  no_level: why none was published at the time asked
linked         follows a note to its index in a linked book
answer         puts these together as an explanation;  text: the same for a reader
"""
