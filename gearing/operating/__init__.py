"""The operator's side of `gearing restate`, `suspend`, `resume` and `journal`. Only a book's owner ever changes it."""
