
# What follows is for IMAGE:/PATH.

# Where the bash-completion package is missing, this joins the words that bash split at ":" and "=".
__imgnfs_init_completion()
{
    local rest=$COMP_LINE word i
    words=() cword=-1
    for ((i = 0; i <= COMP_CWORD; i++)); do
        word=${COMP_WORDS[i]}
        if ((i == 0)) || [[ $rest == [[:space:]]* ]]; then
            words[++cword]=$word
        else
            words[cword]+=$word
        fi
        rest=${rest#*"$word"}
    done
    cur=${words[cword]} prev=${words[cword - 1]}
}

# Names come from the image, so every one is quoted: bash puts their common start on the command line.
# What was typed before the name stays as it is, with any "~" or variable.
__imgnfs_handle_image_paths()
{
    [[ $cur == *:* && ${completions[0]-} == *:/* ]] || return
    local typed=$cur/ path name
    [[ $cur == *:/* ]] && typed=${cur%/*}/
    for path in "${completions[@]}"; do
        name=${path%/}
        name=${name##*/}
        printf -v name %q "x$name"
        [[ $path == */ ]] && name+=/
        name=$typed${name#x}
        COMPREPLY+=("${name#"${cur%"$__imgnfs_replaced"}"}")
    done
    cur=
}

eval "__imgnfs_other$(declare -f __imgnfs_handle_completion_types)"
__imgnfs_handle_completion_types()
{
    __imgnfs_handle_image_paths || __imgnfs_other__imgnfs_handle_completion_types
}

eval "__imgnfs_other$(declare -f __start_imgnfs)"
__start_imgnfs()
{
    # Bash replaces only the end of a word that has a colon.
    local __imgnfs_replaced=${2-${COMP_WORDS[COMP_CWORD]#:}}
    __imgnfs_other__start_imgnfs "$@"
}
