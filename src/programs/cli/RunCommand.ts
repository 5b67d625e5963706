import { type Command, Option } from "commander"
import type { Flags } from "../run/RunSettings.js"
import * as ForeignFlags from "./ForeignFlags.js"

const MORE = `
Placeholders:
  {}        the input           {name}  a column, or a JSON field or field.path
  {#}       its number          {.}     the input without its extension
  {/}       its file name       {/.}    that without its extension
  {//}      its folder          {{name}}  the text {name} itself
  {%}       its slot            {1}, {2.}  a numbered source or column
  With none, the input is the last argument. A value is always one argument.

After the command, ::: VALUE… and :::: FILE… give inputs, as in GNU parallel.
Several give every combination; :::+ and ::::+ pair with the source before.

A duration is 500ms, 30s, 1h30m or a number of seconds.
Exit status: 0 all succeeded, 1 a job failed, 2 wrong usage or input,
128+N ended by signal N.

Examples:
  find . -name '*.log' -print0 | jobscope run -0 -j8 -- gzip -k {}
  jobscope run --input sites.csv --key '{host}' --per-key 2 --rate 20/s \\
    --attempts 3 --store run.db -- curl -fsS --url {url}`

const excluding = (flags: string, help: string, ...others: Array<string>): Option =>
  new Option(flags, help).conflicts(others)

export const register = (program: Command): void => {
  const run = program
    .command("run")
    .summary("run a command for each line or record of the input, in parallel")
    .description("Run a command for each line or record of the input, in parallel.")
    .usage("[options] -- COMMAND [ARG…]")
    .argument("<command...>", "the program and its arguments, with placeholders")
    .passThroughOptions()
    // One long flag of GNU parallel's would narrow every description.
    .configureHelp({ padWidth: () => "--batch-wait <duration>".length })
    .optionsGroup("Input:")
    .option("-i, --input <file>", "read this file (default: stdin)")
    .option("--format <format>", "lines, csv, tsv, jsonl or json (default: by the file's extension)")
    .option("-0, --null", "lines end in NUL, as from find -print0")
    .option("--encoding <name>", "such as windows-1252 or shift_jis (default: detected)")
    .option("--empty <keep|skip>", "what to do with empty lines (default: keep on stdin, skip in a file)")
    .option("--header <:>", "the first line names the columns; with --pipe, it tops each block")
    .option("--no-header", "a table has no header; its columns are {1}, {2} and so on")
    .optionsGroup("Running:")
    .option("-j, --concurrency <n>", "commands at once (default: the number of CPUs)")
    // As GNU parallel and make spell it.
    .addOption(new Option("--jobs <n>").hideHelp().conflicts("concurrency"))
    .option("--shell", "run the command with /bin/sh; values still arrive as data")
    .option("--batch <n>", "pass up to N inputs to each command")
    .option("--batch-wait <duration>", "start a batch that is not full after this long")
    .option("--timeout <duration>", "the longest attempt")
    .option("--grace <duration>", "time from SIGTERM to SIGKILL (default: 5s)")
    .option("--attempts <n>", "tries in all (default: 1)")
    .option("--backoff <duration>", "the first delay between tries; it doubles (default: 1s)")
    .option("--rate <rate>", "the most starts in a time, such as 20/s or 100/min")
    .option("--key <template>", "inputs with one key start in order, --per-key at a time")
    .option("--per-key <n>", "commands at once for each key (default: 1)")
    .option("--key-rate <rate>", "as --rate, for each key")
    .option("--fail-fast", "stop everything at the first failure")
    .option("--store <path|url>", "record what succeeds, and skip that when run again")
    .option("--dry-run", "print the commands and run nothing")
    .optionsGroup("Output:")
    .option("-k, --keep-order", "print in the order of the input")
    .option("--tag", "begin each line with its input and a tab")
    .option("--line-buffer", "print whole lines as they come")
    .addOption(new Option("--json", "print one JSON record for each job").conflicts(["tag", "lineBuffer"]))
    .option("--progress", "show the progress line, also without a terminal")
    .option("--no-progress", "show no progress line on a terminal")
    .optionsGroup("As in xargs and GNU parallel:")
    .addOption(excluding("-P, --max-procs <n>", "as -j; both take 0 for the most, and 200%", "concurrency", "jobs"))
    .option("-a, --arg-file <file>", "a source of inputs, as :::: is", (file, all: Array<string> = []) => [
      ...all,
      file,
    ])
    .addOption(excluding("-d, --delimiter <text>", "what ends each input, such as , or \\t", "null"))
    .option("-C, --colsep <regexp>", "split each line into {1}, {2} and so on")
    .option("-r, --no-run-if-empty", "skip empty lines")
    .addOption(excluding("-n, --max-args <n>", "pass up to N inputs to each command", "batch", "maxReplaceArgs"))
    .addOption(excluding("-N, --max-replace-args <n>", "as -n, and repeat the word around {}", "batch"))
    .addOption(excluding("-X", "as -N, with as many as fit, shared among the slots", "batch", "pipe"))
    .option("-I, --placeholder <text>", "this stands for the input, in place of {}")
    .addOption(excluding("--pipe", "give blocks of the input to the commands' stdin", "batch", "colsep", "encoding"))
    .option("--block <size>", "the size of a block, unless -N counts its lines (default: 1M)")
    .addOption(excluding("--retries <n>", "as --attempts, with no delay between tries", "attempts"))
    .addOption(excluding("--delay <duration>", "the least time between two starts", "rate"))
    .addOption(excluding("--halt <when>", "stop early, as in now,fail=1 or soon,success=3", "failFast"))
    .option("--joblog <file>", "write a line for each job that ends; +FILE appends")
    .option("-t, --verbose", "print each command on stderr as it starts")
    .option("--bar", "as --progress, with a bar")
    .option("--eta", "as --progress")
    .addHelpText("after", MORE)
    .action(async (words: ReadonlyArray<string>, flags: Flags) => {
      const { main } = await import("../run/Main.js")
      await main(words, flags)
    })
  ForeignFlags.refuseIn(run)
}
