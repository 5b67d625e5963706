// Command lines of xargs and GNU parallel users. Where those programs are installed, they are run too, which shows
// that what is expected here is what they print.
import { spawnSync } from "node:child_process"
import { createReadStream, readFileSync, writeFileSync } from "node:fs"
import { availableParallelism } from "node:os"
import { join } from "node:path"
import { Readable } from "node:stream"
import { Command } from "commander"
import { Effect } from "effect"
import fc from "fast-check"
import { describe, expect, it } from "vitest"
import * as Blocks from "../../src/layers/input/Blocks.js"
import * as NodeProcesses from "../../src/layers/processes/NodeProcesses.js"
import * as RunCommand from "../../src/programs/cli/RunCommand.js"
import * as Batches from "../../src/programs/run/Batches.js"
import { shellHint } from "../../src/programs/run/CommandLine.js"
import * as Commands from "../../src/programs/run/Commands.js"
import * as Inputs from "../../src/programs/run/Inputs.js"
import { resolve } from "../../src/programs/run/RunSettings.js"
import * as Processes from "../../src/services/processes/Processes.js"
import { launch } from "../processes/support.js"
import { tempDir, until } from "../support/waiting.js"
import { awaiting, jobscope, linesOf, numbers, run, start } from "./support.js"

const isGnu = (program) => /GNU/.test(spawnSync(program, ["--version"], { encoding: "utf8" }).stdout ?? "")
const installed = { parallel: isGnu("parallel"), xargs: isGnu("xargs") }

const wordsOf = (line) => line.match(/'[^']*'|\S+/g).map((word) => word.replace(/^'(.*)'$/s, "$1"))

function settingsOf(words) {
  const program = new Command()
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ writeErr: () => {} })
  RunCommand.register(program)
  let settings: unknown
  program.commands[0].action((command, flags) => {
    settings = resolve(command, flags)
  })
  program.parse(["run", ...words], { from: "user" })
  return settings
}

/** What the jobs of a command line print, one after another. It takes no process of jobscope's own. */
const printed = (line, input, cwd) =>
  Effect.gen(function* () {
    const settings = settingsOf(wordsOf(line))
    const open = (file = "-") =>
      file === "-" ? Readable.from([Buffer.from(input)]) : createReadStream(join(cwd, file))
    const files = Inputs.filesOf(settings).map(open)
    const { records, placeholders } = yield* Effect.promise(() => Inputs.open(files, settings, () => {}))
    const singles = Commands.singles(records, { placeholders, isDone: () => false, refuse: Promise.reject })
    const jobs = yield* Batches.of(singles, placeholders, settings)
    let output = ""
    for (;;) {
      const { value: job } = yield* Effect.promise(() => jobs.next())
      if (job === undefined) return output
      output += `${(yield* Processes.run(job.argv, { stdin: job.inputs[0].record.stdin })).stdout}`
    }
  }).pipe(Effect.provide(NodeProcesses.layer), Effect.runPromise)

function original(program, line, input, cwd) {
  // GNU parallel always uses a shell.
  const words = wordsOf(line).filter((word) => word !== "--shell")
  const own = program === "parallel" ? ["--plain", "--will-cite", "-k"] : []
  return spawnSync(program, [...own, ...words], { input, cwd, env: { ...process.env, HOME: cwd }, encoding: "utf8" })
}

it.each([
  ["parallel", "printf [%s] ::: a 'b c' ::: 1 '' :::+ x y z", "", "[a][1][x][a][][y][b c][1][x][b c][][y]"],
  [
    "parallel",
    "printf [%s] x{}y {.} {2/} {-2//} {#} ::: a.b/c.d ::: e/1.2",
    "",
    "[xa.b/c.d][e/1.2y][a.b/c][e/1][1.2][a.b][1]",
  ],
  ["parallel", "echo {2}{1} :::: f - ::::+ f", "1\n2\n3\n", "1a\n2a\n1b\n2b\n"],
  ["parallel", `--shell 'echo "got {}" {2}-{1}' ::: a ::: b`, "", "got a b b-a\n"],
  ["parallel", "-a f echo ::: 1", "", "a 1\nb 1\n"],
  ["parallel", "--colsep , printf [%s] {3} {}", "a , b,c\n1,2\n", "[c][a][b][c][1][2]"],
  ["parallel", "--colsep , --header : printf [%s] {n} {n.} {2}", "n,m\n1.x,2\n", "[1.x][1][2]"],
  ["parallel", "--header : echo {y}{x} ::: x 1 2 ::: y a", "", "a1\na2\n"],
  ["parallel", "-r echo {1} {1.}", "a.b\n\n \n", "a.b a\n"],
  ["parallel", "-N2 printf [%s] {2} {1} {#}", numbers(3), "[2][1][1][3][2]"],
  ["parallel", "-N2 echo x{}y {#}", numbers(3), "x1y x2y 1\nx3y 2\n"],
  ["parallel", "-n2 echo x{}y", numbers(3), "x1 2y\nx3y\n"],
  ["parallel", "-N0 echo hi", numbers(2), "hi\nhi\n"],
  ["parallel", "-j2 -X echo d/{}", numbers(5), "d/1 d/2 d/3\nd/4 d/5\n"],
  ["parallel", "-I @@ echo @@ {} {.}", "a.b\n", "a.b {} a\n"],
  ["parallel", "--pipe --header : -N2 --shell 'echo {#}:; cat'", `${numbers(4)}5`, "1:\n1\n2\n3\n2:\n1\n4\n5"],
  ["parallel", "--pipe --block 99 --shell 'tail -n 1'", numbers(120), "36\n69\n101\n120\n"],
  ["xargs", "-P1 -n2 echo x", numbers(3), "x 1 2\nx 3\n"],
  ["xargs", "-I% echo [%] {}", "a b\n", "[a b] {}\n"],
  ["xargs", "-I{} echo hi", numbers(2), "hi\nhi\n"],
  ["xargs", "-d , -n1 printf [%s]", "a,,b\r\n", "[a][][b\r\n]"],
  ["xargs", "-d \\t -n9 printf [%s]", "a\tb c\t", "[a][b c]"],
  ["xargs", "-r -a f -n5 echo", "", "a b\n"],
  ["xargs", "-r echo none", "", ""],
])("prints what %s does for: %s", async (program, line, input, expected) => {
  const cwd = tempDir()
  writeFileSync(join(cwd, "f"), "a\nb\n")
  expect(await printed(line, input, cwd)).toBe(expected)
  if (installed[program]) expect(original(program, line, input, cwd).stdout).toBe(expected)
})

it.each([
  ["-L1 echo", /'-L'. .*write -n N/],
  ["-kv echo", /'-v'. Write -t/],
  ["--results=out echo", /'--results'. Write --json/],
  ["--dryrun echo", /Write --dry-run/],
  ["--ssh-login host echo", /Write ssh or rsync/],
  ["-i echo {}", /write -I\{\}/],
  ["echo {= s/a/b/ =}", /is Perl for GNU parallel/],
  ["::: 'echo a'", /write: sh -c \{\}/],
  ["echo {3} ::: a ::: b", /no \{3\}/],
  ["-n2 rm cache/{}", /give -N or -X/],
  ["-X echo {2}", /need -N/],
  ["--pipe wc {}", /goes to the command's stdin/],
  ["--colsep | echo", /regular expression that matches some text/],
  ["--halt now echo", /now,fail=1/],
  ["--block 1M echo", /needs --pipe/],
  ["-n2 --batch 2 echo", /cannot be used with/],
])("refuses %s, and says what to write", (line, message) => expect(printed(line, "a\n")).rejects.toThrow(message))

it("reads GNU parallel's forms of -j, --retries and --delay", () => {
  const cpus = availableParallelism()
  const of = (line) => settingsOf(wordsOf(`${line} echo`))
  expect(["-j0", "-j200%", "-P+1", "-j -999"].map((line) => of(line).concurrency)).toEqual([
    10_000,
    2 * cpus,
    cpus + 1,
    1,
  ])
  expect(of("--retries 3 --delay 0.2")).toMatchObject({ attempts: 3, backoff: 0, rate: "1/200ms" })
})

it("keeps a count in a regular expression as text beside a source", async () => {
  expect(await printed("echo a{2} {} ::: b", "")).toBe("a{2} b\n")
})

it("hints at --shell only for words that look meant for one", () => {
  const hints = (lines) => lines.map((line) => shellHint(wordsOf(line)) !== undefined)
  expect(hints(["echo {} > x", "a | b", "a 2>&1", "a >out", "'echo {} x'"])).not.toContain(false)
  expect(hints(["find {} -exec ls ;", "test a >= b", "sh -c 'a | b'", "'{first name}'"])).not.toContain(true)
})

it("cuts any bytes into blocks of whole records, and loses none", () => {
  const text = fc.string({ unit: fc.constantFrom(..."ab\n\xff"), maxLength: 60, size: "max" })
  const [small, delimiter] = [fc.integer({ min: 1, max: 9 }), fc.constantFrom("\n", "aa", "b\n")]
  const holds = async (text, delimiter, size, records, chunk) => {
    const chunks = (text.match(new RegExp(`.{1,${chunk}}`, "gs")) ?? []).map((part) => Buffer.from(part, "latin1"))
    const blocks = await Readable.from(Blocks.of(chunks, { size, records, delimiter, header: 0 })).toArray()
    const texts = blocks.map(({ stdin }) => stdin.toString("latin1"))
    expect(texts.join("")).toBe(text)
    for (const block of texts.slice(0, -1)) {
      const parts = block.split(delimiter)
      expect([parts.pop(), parts.length]).toEqual(["", records ?? parts.length])
      if (records === undefined) expect(block.length - parts[0].length - delimiter.length).toBeLessThan(size)
    }
  }
  return fc.assert(fc.asyncProperty(text, delimiter, small, fc.option(small, { nil: undefined }), small, holds), {
    seed: 5,
  })
})

describe("a whole run", () => {
  it.each([
    ["now,fail=1", "0\n3\n", 3],
    ["soon,done=3", "0\n3\n4\n", 2],
  ])("stops at --halt %s, and logs its jobs as GNU parallel does", async (halt, stdout, status) => {
    const cwd = tempDir()
    const line = `-j1 --halt ${halt} --joblog log --shell 'echo {}; exit {}' ::: 0 3 4 0`
    const log = () => linesOf(readFileSync(join(cwd, "log"), "utf8")).map((row) => row.replace(/ *\d+\.\d{3}/g, "T"))
    expect(await launch([...jobscope, "run", ...wordsOf(line)], { cwd }).ended).toMatchObject({ stdout, status })
    const ours = log()
    expect(ours[2]).toBe("2\t:\tT\tT\t0\t2\t3\t0\techo 3; exit 3")
    if (installed.parallel)
      expect([original("parallel", line, "", cwd), log()]).toMatchObject([{ stdout, status }, ours])
  })

  it("with --halt soon lets running commands finish, each in a slot of its own", async () => {
    const script = `if [ {} = 1 ]; then ${awaiting("go")}; fi; echo {}:{%}; [ {} != 3 ]`
    const cwd = tempDir()
    const { printed, ended } = start("-j2 --halt soon,fail=1 --timeout 1h --shell", script, numbers(9), { cwd })
    await printed("3:2")
    writeFileSync(join(cwd, "go"), "")
    expect(await ended).toMatchObject({ status: 1, stdout: "2:2\n3:2\n1:1\n" })
  })

  it("calls an exported function, with -t, --bar and a hint", async () => {
    const script = 'greet() { echo "<$1>" "$2"; }; export -f greet; exec "$@" run -t --bar greet {} ">" ::: "a  b"'
    const { status, stdout, stderr } = await launch(["bash", "-c", script, "bash", ...jobscope]).ended
    expect([status, stdout]).toEqual([0, "<a  b> >\n"])
    expect(stderr).toMatch(
      /">" is taken as a plain argument.*--shell.*greet 'a {2}b' '>'\n.*\[#{20}\] 100%, 1\/1 done/s,
    )
  })

  it("with --pipe gives every byte to the commands", async () => {
    const input = numbers(300_000)
    expect((await run("-k -j2 --pipe --block 500k", ["cat"], input)).stdout === input).toBe(true)
  })

  it.runIf(process.platform === "linux")("is suspended with its commands, whose timeouts wait", async () => {
    const cwd = tempDir()
    const script = `echo $$; ${awaiting("go")}; : {}`
    const { child, printed, ended } = start("--line-buffer --timeout 2.5 --shell", script, "1", { cwd, detached: true })
    const [pid] = await printed(/\d+/)
    const isStopped = (pid) => /\) T /.test(readFileSync(`/proc/${pid}/stat`, "latin1"))
    child.kill("SIGTSTP")
    await until(() => isStopped(child.pid) && isStopped(pid))
    writeFileSync(join(cwd, "go"), "")
    // Only real time can show that the clock has stood still.
    await new Promise((resolve) => setTimeout(resolve, 2600))
    child.kill("SIGCONT")
    expect(await ended).toMatchObject({ status: 0, stderr: "" })
  })
})
