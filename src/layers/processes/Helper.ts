import { type ChildProcess, spawn } from "node:child_process"
import { resolve } from "node:path"
import {
  describeExit,
  type ExitStatus,
  type Pipe,
  ProcessError,
  type SpawnRequest,
} from "../../services/processes/Spawner.js"
import { messageOf } from "../../services/values/Text.js"
import { entryFile } from "../PackageFiles.js"
import { signalGroup } from "./Groups.js"
import { batched, type Order, type Report, WINDOW } from "./HelperProtocol.js"

export interface Listener {
  readonly started: (pid: number) => void
  /** Called once, and last. Without `started` before it, the command never ran. */
  readonly ended: (outcome: ExitStatus | ProcessError) => void
}

interface Command {
  readonly request: SpawnRequest
  readonly listener: Listener
  readonly taken: Record<Pipe, number>
  pid?: number
}

/** Each page that the helper touches makes every fork slower, by more than a compiler could win back. */
const FLAGS = ["--max-semi-space-size=1", "--jitless", "--v8-pool-size=1"]

/** One helper process, as its parent sees it. While it runs no command, it does not keep Node alive. */
export class Helper {
  /** Resolves when the process has gone. */
  readonly gone: Promise<void>
  private readonly child: ChildProcess
  private readonly commands = new Map<number, Command>()
  private readonly send = batched<Order>((orders) => this.child.connected && this.child.send(orders, () => {}))
  private environment = ""
  private lastId = 0
  private state: "open" | "closing" | "gone" = "open"

  constructor() {
    // The parent's loaders, agents and certificates are for the commands, not for the helper.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("NODE_")))
    this.child = spawn(process.execPath, [...FLAGS, entryFile("spawner")], {
      env: { ...env, ELECTRON_RUN_AS_NODE: "1" },
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      serialization: "advanced",
      // In a session of its own, it survives whatever is sent to the parent's group.
      detached: true,
      windowsHide: true,
    })
    this.child.on("message", (reports: ReadonlyArray<Report>) => {
      for (const report of reports) this.receive(report)
    })
    this.gone = new Promise<string>((resolve) => {
      this.child.on("error", (error) => resolve(`could not start: ${messageOf(error)}`))
      this.child.on("exit", (exitCode, signal) => resolve(describeExit({ exitCode, signal })))
    }).then((how) => this.lose(how))
  }

  get usable(): boolean {
    return this.state === "open"
  }

  /** Answers with a function that asks the command to stop. */
  start(request: SpawnRequest, listener: Listener): () => void {
    const cwd = resolve(request.cwd ?? ".")
    const environment = JSON.stringify(process.env)
    if (environment !== this.environment) this.send({ kind: "environment", env: JSON.parse(environment) })
    this.environment = environment
    const id = ++this.lastId
    const { argv, env, stdin } = request
    this.commands.set(id, { request, listener, taken: { stdout: 0, stderr: 0 } })
    this.send({ kind: "start", id, argv: [...argv], cwd, env: env && { ...env }, stdin, grace: request.grace() })
    this.adjust()
    return () => this.commands.has(id) && this.send({ kind: "stop", id, grace: request.grace() })
  }

  /** Stops what still runs, then lets the helper go. */
  close(): Promise<void> {
    if (this.state === "open") this.state = "closing"
    for (const [id, { request }] of this.commands) this.send({ kind: "stop", id, grace: request.grace() })
    this.adjust()
    return this.gone
  }

  private adjust(): void {
    const idle = this.commands.size === 0
    for (const handle of [this.child, this.child.channel]) {
      if (idle && this.state === "open") handle?.unref()
      else handle?.ref()
    }
    if (idle && this.state === "closing" && this.child.connected) this.child.disconnect()
  }

  private receive(report: Report): void {
    const command = this.commands.get(report.id)
    if (command === undefined) return
    if (report.kind === "started") {
      command.pid = report.pid
      command.listener.started(report.pid)
    } else if (report.kind === "output") {
      const { id, pipe } = report
      const count = report.bytes.length
      const take = (): void => {
        command.taken[pipe] += count
        if (command.taken[pipe] < WINDOW / 4) return
        this.send({ kind: "taken", id, pipe, count: command.taken[pipe] })
        command.taken[pipe] = 0
      }
      const waiting = command.request.onOutput(pipe, report.bytes)
      if (waiting === undefined) take()
      else waiting.then(take, take)
    } else {
      this.commands.delete(report.id)
      this.adjust()
      command.listener.ended(
        report.kind === "ended" ? report.status : new ProcessError({ reason: report.reason, message: report.message }),
      )
    }
  }

  private lose(how: string): void {
    this.state = "gone"
    const lost = [...this.commands.values()]
    this.commands.clear()
    for (const { pid } of lost) if (pid !== undefined) signalGroup(pid, "SIGKILL")
    const message = `The helper process that runs commands ${how}, so this command was given up.`
    for (const { listener } of lost) listener.ended(new ProcessError({ reason: "system", message }))
  }
}
