#!/bin/sh
# The cost of a cantilever beam: its material, plus a penalty on its stress. Put your model here.
# The file $1 has a line "value name" for each variable and input. Write the cost to the file $2.
LC_ALL=C exec awk -v results="$2" '
    { value[$2] = $1 }
    END {
        width = value["width"]; height = value["height"]
        bending = 6 * value["load"] / (width * height ^ 2)
        sideways = 6 * value["side_load"] / (width ^ 2 * height)
        printf "%.17g cost\n", width * height + (bending + sideways) / 40 > results
    }' "$1"
