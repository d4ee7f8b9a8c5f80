from beampick.selection.so import solve
