import { type ChildProcess, spawn } from "node:child_process"
import { closeSync } from "node:fs"
import { Socket } from "node:net"
import type { Readable } from "node:stream"
import type { ExitStatus, Pipe } from "../../services/processes/Spawner.js"
import { KILL_WAIT, LAST_READ, LONGEST_POLL, type Report, type Start, WINDOW } from "./HelperProtocol.js"
import { KeptInput } from "./KeptInput.js"
import { hasGroups, isRunning, signalGroup } from "./ProcessGroups.js"
import { inputFile, type OutputPipe, outputPipe } from "./Stdio.js"

interface Reader {
  readonly stream: Readable
  /** Bytes that may still be read before more are taken. */
  credit: number
}

/** One command in the helper, from its start until its group is empty and its pipes are closed. */
export class RunningCommand {
  private readonly readers = new Map<Pipe, Reader>()
  private status: ExitStatus | undefined
  private killAt: number | undefined
  private empty = false
  private timer: NodeJS.Timeout | undefined

  constructor(
    private readonly order: Start,
    private readonly pid: number,
    private readonly report: (report: Report) => void,
    readonly input: KeptInput | undefined,
  ) {}

  read(pipe: Pipe, stream: Readable, own: OutputPipe | undefined): void {
    const reader = { stream, credit: WINDOW }
    this.readers.set(pipe, reader)
    stream.on("data", (bytes: Buffer) => {
      this.report({ kind: "output", id: this.order.id, pipe, bytes })
      reader.credit -= bytes.length
      if (reader.credit > 0) return
      if (this.empty) stream.destroy()
      else stream.pause()
    })
    stream.on("error", () => stream.destroy())
    stream.on("close", () => {
      own?.release(stream.readableEnded)
      this.readers.delete(pipe)
      this.finish()
    })
  }

  taken(pipe: Pipe, count: number): void {
    const reader = this.readers.get(pipe)
    if (reader === undefined || this.empty) return
    reader.credit += count
    if (reader.credit > 0) reader.stream.resume()
  }

  exited(status: ExitStatus): void {
    this.status = status
    if (!signalGroup(this.pid, 0)) this.emptied()
    else if (this.killAt === undefined) this.stop(this.order.grace)
    else this.watch(1)
  }

  /** A later call can only bring the kill forward. */
  stop(grace: number): void {
    if (this.empty) return
    if (this.killAt === undefined) {
      signalGroup(this.pid, "SIGTERM")
      // A suspended process acts on SIGTERM only once it is continued.
      signalGroup(this.pid, "SIGCONT")
    }
    this.killAt = Math.min(this.killAt ?? Infinity, performance.now() + grace)
    this.watch(1)
  }

  /** No event tells of a group's end, so it is polled. */
  private watch(delay: number): void {
    clearTimeout(this.timer)
    this.timer = setTimeout(() => {
      const left = (this.killAt as number) - performance.now()
      const over = this.status !== undefined && (left < -KILL_WAIT || !isRunning(this.pid))
      // Also when it looks empty: a process that forked during the look may have been missed.
      if (left <= 0 || over) signalGroup(this.pid, "SIGKILL")
      if (over) this.emptied()
      else this.watch(Math.min(delay * 2, LONGEST_POLL, left > 0 ? left : Infinity))
    }, delay)
  }

  private emptied(): void {
    this.empty = true
    clearTimeout(this.timer)
    for (const reader of this.readers.values()) {
      reader.credit = LAST_READ.bytes
      reader.stream.resume()
    }
    const abandon = (): void => {
      for (const { stream } of this.readers.values()) stream.destroy()
    }
    // The immediate comes after one more round of reading, however late the timer was.
    if (this.readers.size > 0) this.timer = setTimeout(() => setImmediate(abandon), LAST_READ.millis)
    this.finish()
  }

  private finish(): void {
    if (!this.empty || this.readers.size > 0) return
    clearTimeout(this.timer)
    const { id } = this.order
    const end = (count?: number): void => {
      if (count !== undefined) this.report({ kind: "consumed", id, count })
      this.report({ kind: "ended", id, status: this.status as ExitStatus })
    }
    if (this.input === undefined) end()
    else this.input.close(end)
  }
}

/** Reports `started` and in the end `ended`; or answers `undefined` and reports `refused`. */
export const start = (
  order: Start,
  environment: NodeJS.ProcessEnv,
  report: (report: Report) => void,
): RunningCommand | undefined => {
  const { id, argv, cwd, stdin } = order
  const refuse = ({ code, message }: NodeJS.ErrnoException): void => report({ kind: "refused", id, code, message })
  const kept = order.keepsInput ? outputPipe() : undefined
  const given = stdin === undefined ? "ignore" : (inputFile(stdin) ?? "pipe")
  const input = order.keepsInput ? (kept?.read ?? "pipe") : given
  const pipes = { stdout: outputPipe(), stderr: outputPipe() }
  const stdio = [input, pipes.stdout?.write ?? "pipe", pipes.stderr?.write ?? "pipe"] as const
  let child: ChildProcess | undefined
  try {
    const env = order.env === undefined ? environment : { ...environment, ...order.env }
    // Node throws some failures and emits the others. `detached` makes the command lead a new session and group.
    child = spawn(argv[0] as string, argv.slice(1), {
      cwd,
      env,
      stdio: [...stdio],
      detached: hasGroups,
      windowsHide: true,
    })
    child.on("error", refuse)
  } catch (error) {
    refuse(error as Error)
  }
  for (const end of stdio) if (typeof end === "number" && end !== kept?.read) closeSync(end)
  if (child?.pid === undefined) {
    if (kept !== undefined) closeSync(kept.write)
    for (const own of [...Object.values(pipes), kept]) {
      if (own !== undefined) closeSync(own.read)
      own?.release(true)
    }
    return undefined
  }
  report({ kind: "started", id, pid: child.pid })
  const keptInput = order.keepsInput ? new KeptInput(kept, child.stdin) : undefined
  const command = new RunningCommand(order, child.pid, report, keptInput)
  for (const pipe of ["stdout", "stderr"] as const) {
    const own = pipes[pipe]
    const stream = own === undefined ? child[pipe] : new Socket({ fd: own.read, readable: true, writable: false })
    command.read(pipe, stream as Readable, own)
  }
  // A command need not read its input.
  if (!order.keepsInput) child.stdin?.on("error", () => {}).end(stdin)
  child.on("exit", (exitCode, signal) => command.exited({ exitCode, signal }))
  return command
}
