// Flags of xargs and GNU parallel that `jobscope run` does not have, and what to write in their place.
import type { Command } from "commander"

/** Long flags are given without their hyphens, since GNU parallel takes them either way. */
const ADVICE: ReadonlyArray<readonly [flags: string, advice: string]> = [
  ["-L -l maxlines", "Each line is one input: write -n N."],
  ["-m xargs", "Write -X, which fills each command with inputs."],
  [
    "-s maxchars -x exit showlimits maxlinelengthallowed",
    "A batch ends at the system's limit by itself. Write -n N for smaller ones.",
  ],
  ["replace", "Write {} in the command, or -I TEXT."],
  ["-E -e eof", "Cut the input first, as with: sed '/^END$/,$d'"],
  ["-p interactive", "Look at the commands with --dry-run, then run them."],
  ["-o opentty tty -T tmux tmuxpane fg", "Commands get no terminal. To watch their output, write --line-buffer --tag."],
  ["processslotvar", "Write {%} in the command, as in: env SLOT={%} COMMAND {}"],
  ["-u ungroup lb linebuffered latestline ll", "Write --line-buffer."],
  ["-v", "Write -t."],
  [
    "-q quote -g group silent nokeeporder nok gnu plain willcite nn nonotice citation bibtex ctrlc noctrlc",
    "Leave it out: that is how commands always run.",
  ],
  ["shellquote", "Write --dry-run, which prints the commands quoted."],
  ["dr", "Write --dry-run."],
  ["jl", "Write --joblog."],
  ["blocksize", "Write --block."],
  ["haltonerror -H", "Write --halt."],
  ["spreadstdin pipepart", "Write --pipe, with -a FILE for a file."],
  ["recend recstart regexp regex removerecsep rrs", "With --pipe, write -d TEXT for what ends a record."],
  [
    "roundrobin round tee shard bin groupby blocktimeout bt",
    "With --pipe, each block goes to a command of its own. To keep related inputs in order, write --key.",
  ],
  ["cat fifo", "Write --pipe, and /dev/stdin where the command wants a file."],
  ["link xapply linkinputsource xapplyinputsource", "Write :::+ or ::::+ before the sources to be linked."],
  ["argsep argfilesep", "The separators are ::: and ::::. Give other values on stdin, or with -a FILE."],
  ["csv", "Write --format csv, with --no-header if the first row is data."],
  ["skipfirstline", "Write --header :"],
  ["trim", "Trim the input first with sed. --colsep trims each column."],
  ["shuf filter", "Pipe the input through shuf, grep or awk first."],
  [
    "resume resumefailed retryfailed sql sqlmaster sqlworker sqlandworker",
    "Write --store FILE, which skips what has succeeded.",
  ],
  ["results result res files outputasfiles", "Write --json, or redirect in a script: --shell 'COMMAND {} > {#}.out'"],
  [
    "tagstring ctag ctagstring color colour colorfailed colourfailed colorfail colourfail cf",
    "Write --tag, or --json.",
  ],
  [
    "plus rpl parens -U extensionreplace er basenamereplace bnr dirnamereplace dnr basenameextensionreplace bner seqreplace slotreplace template tmpl",
    "The placeholders are {}, {.}, {/}, {//}, {/.}, {#}, {%} and {1}. For more, compute the value in a script, with --shell.",
  ],
  ["workdir wd -W", "Write: --shell 'cd DIR && COMMAND {}'"],
  ["env recordenv session", "Commands inherit the environment, and functions exported with export -f."],
  [
    "tmpdir tempdir compress compressprogram usecompressprogram decompressprogram usedecompressprogram",
    "Set TMPDIR to say where large output waits.",
  ],
  ["nice", "Write: nice jobscope run …"],
  ["termseq", "Write --grace, the time from SIGTERM to SIGKILL."],
  [
    "load memfree memsuspend noswap limit usecoresinsteadofthreads usesocketsinsteadofthreads usecpusinsteadofcores",
    "Limit the work with -j or --rate.",
  ],
  ["numberofcpus numberofcores numberofthreads numberofsockets", "Run nproc."],
  ["totaljobs total", "Leave it out: the total is counted, or estimated from the size of the file."],
  [
    "-S sshlogin sshloginfile slf ssh sshdelay -M controlmaster onall nonall filterhosts filterhost hostgroups hostgroup hgrp hostgrp transfer transferfile transferfiles tf return trc cleanup basefile bf -B rsyncopts",
    "Commands run on this machine. Write ssh or rsync in the command, as in: ssh {} uptime ::: host1 host2",
  ],
  [
    "semaphore semaphorename id semaphoretimeout st bg wait",
    "Give all the inputs to one run, or add jobs to a service with jobscope add.",
  ],
  ["-J profile shebang hashbang -Y embed", "Put the command line in a shell script."],
  ["-D debug bug minversion shellcompletion -V version", "See jobscope --version and jobscope run --help."],
]

const plain = (flag: string): string => flag.replace(/=.*/s, "").replace(/[-_]/g, "")

/** Has `command` answer such a flag with advice. */
export const refuseIn = (command: Command): void => {
  const parse = command.parseOptions.bind(command)
  command.parseOptions = (argv) => {
    const parsed = parse(argv)
    const [given = ""] = parsed.unknown
    const [flag, name] = given.startsWith("--")
      ? [given.replace(/=.*/s, ""), plain(given)]
      : [given.slice(0, 2), given.slice(0, 2)]
    const own = command.options.find(({ long }) => long !== undefined && long !== flag && plain(long) === name)?.long
    const advice = own ? `Write ${own}.` : ADVICE.find(([flags]) => flags.split(" ").includes(name))?.[1]
    if (advice !== undefined) command.error(`error: unknown option '${flag}'. ${advice}`)
    return parsed
  }
}
