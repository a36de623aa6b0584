module qtree

go 1.19
