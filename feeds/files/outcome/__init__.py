"""The check of what was read. No list of headers can know every vendor, but a misread file gives a wrong series.

| Module | It looks at | And finds |
|---|---|---|
| `unread_columns.py` | One file, where its prices step | A column that tells rows apart, or is the real price |
| `split_columns.py` | The same | A column that holds a split |
| `timeline.py` | One file's times, in its own order | Days and months swapped, and evenings under the next day's date |
| `series.py` | All events, in order of time | Jumps, prices that never move, and two series in one |
| `hidden_resets.py` | The same | A bar's high or low beyond a trigger |
| `skipped.py` | The same | When rows are skipped and why, and symbols that nearly match |

`file_check.py` joins the first three. `findings.py` joins the others, for files and for `check --kafka`. `steps.py` is
the compiled pass that leads them to the few rows worth a look.
"""
