import { resolve } from "node:path"
import {
  describeExit,
  type ExitStatus,
  type Pipe,
  ProcessError,
  type SpawnRequest,
} from "../../services/processes/Spawner.js"
import { messageOf } from "../../services/values/Text.js"
import { type Channel, type Order, type Report, WINDOW } from "./HelperProtocol.js"
import * as NodeChannel from "./NodeChannel.js"
import * as PerlChannel from "./PerlChannel.js"
import { signalGroup } from "./ProcessGroups.js"
import { spawnError } from "./SpawnErrors.js"

/** What can be asked of a command that has been started. */
export interface Controls {
  readonly stop: () => void
  readonly write: (bytes: Uint8Array, last: boolean) => void
}

export interface Listener {
  /** How many bytes of an input that was kept open the command read in all. */
  readonly consumed?: (count: number) => void
  readonly started: (pid: number) => void
  /** Called once, and last. Without `started` before it, the command never ran. */
  readonly ended: (outcome: ExitStatus | ProcessError) => void
}

interface Command {
  readonly request: SpawnRequest
  readonly cwd: string
  readonly listener: Listener
  readonly taken: Record<Pipe, number>
  pid?: number
}

/** One helper process, as its parent sees it. While it runs no command, it does not keep Node alive. */
export class Helper {
  /** Resolves when the process has gone. */
  readonly gone: Promise<void>
  private channel: Channel
  /** Orders to a Perl helper that is not up yet. If it never is, as where a module is missing, Node's gets them. */
  private unconfirmed: Array<Order> | undefined
  private readonly commands = new Map<number, Command>()
  private environment = ""
  private lastId = 0
  private state: "open" | "closing" | "gone" = "open"

  /** `readEnvironment` gives the JSON of what each command inherits. */
  constructor(private readonly readEnvironment = (): string => JSON.stringify(process.env)) {
    const receive = (report: Report): void => this.receive(report)
    this.unconfirmed = PerlChannel.isAvailable() ? [] : undefined
    this.channel = (this.unconfirmed ? PerlChannel : NodeChannel).open(receive)
    const fallBack = (ending: ExitStatus | Error) => {
      if (this.unconfirmed === undefined) return ending
      this.channel = NodeChannel.open(receive)
      for (const order of this.unconfirmed) this.channel.send(order)
      this.unconfirmed = undefined
      this.adjust()
      return this.channel.ended
    }
    const lose = (ending: ExitStatus | Error): void => this.lose(ending)
    this.gone = this.channel.ended.then(fallBack).then(lose, lose)
  }

  get usable(): boolean {
    return this.state === "open"
  }

  start(request: SpawnRequest, listener: Listener): Controls {
    const cwd = request.cwd === undefined ? process.cwd() : resolve(request.cwd)
    const environment = this.readEnvironment()
    if (environment !== this.environment) this.send({ kind: "environment", env: JSON.parse(environment) })
    this.environment = environment
    const id = ++this.lastId
    const { argv, env, stdin, keepsInput = false } = request
    this.commands.set(id, { request, cwd, listener, taken: { stdout: 0, stderr: 0 } })
    this.send({
      kind: "start",
      id,
      argv: [...argv],
      cwd,
      env: env && { ...env },
      stdin,
      keepsInput,
      grace: request.grace(),
    })
    if (this.commands.size === 1) this.adjust()
    return {
      stop: () => this.commands.has(id) && this.send({ kind: "stop", id, grace: request.grace() }),
      write: (bytes, last) => this.commands.has(id) && this.send({ kind: "input", id, bytes, last }),
    }
  }

  /** Stops what still runs, then lets the helper go. */
  close(): Promise<void> {
    if (this.state === "open") this.state = "closing"
    for (const [id, { request }] of this.commands) this.send({ kind: "stop", id, grace: request.grace() })
    this.adjust()
    return this.gone
  }

  private send(order: Order): void {
    this.unconfirmed?.push(order)
    this.channel.send(order)
  }

  private adjust(): void {
    const idle = this.commands.size === 0
    this.channel.keepAlive(!idle || this.state !== "open")
    if (idle && this.state === "closing") this.channel.disconnect()
  }

  private receive(report: Report): void {
    if (report.kind === "up") {
      this.unconfirmed = undefined
      return
    }
    const command = this.commands.get(report.id)
    if (command === undefined) return
    if (report.kind === "started") {
      command.pid = report.pid
      command.listener.started(report.pid)
    } else if (report.kind === "consumed") command.listener.consumed?.(report.count)
    else if (report.kind === "output") {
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
      if (this.commands.size === 0) this.adjust()
      command.listener.ended(
        report.kind === "ended" ? report.status : spawnError(report, command.request.argv[0] as string, command.cwd),
      )
    }
  }

  private lose(ending: ExitStatus | Error): void {
    const how = ending instanceof Error ? `could not start: ${messageOf(ending)}` : describeExit(ending)
    this.state = "gone"
    const lost = [...this.commands.values()]
    this.commands.clear()
    for (const { pid } of lost) if (pid !== undefined) signalGroup(pid, "SIGKILL")
    const message = `The helper process that runs commands ${how}, so this command was given up.`
    for (const { listener } of lost) listener.ended(new ProcessError({ reason: "system", message }))
  }
}
