import * as Effect from "effect/Effect"
import type { ProcessError, WhileWaiting } from "../../services/processes/Spawner.js"
import { freeProcesses } from "./ProcessLimit.js"
import { Exhausted } from "./SpawnErrors.js"

/** A command needs room for processes of its own, as in a pipeline: a fork that fails there fails the job. */
const PROCESSES_PER_COMMAND = 4
/** A shortage may have had another cause, so a lowered limit is forgotten after this long. */
const LOWERED_FOR = 60_000
/** With no other command to wait for, a start is tried this many times, this far apart. */
const ALONE = { tries: 10, pause: 200 }

const WARNINGS = {
  descriptors:
    "There are too few file descriptors for so many commands, so fewer run at once. Raise ulimit -n to run more.",
  processes:
    "Too few processes are allowed for so many commands, so fewer run at once. Raise ulimit -u, or the container's limit, to run more.",
}

interface Ticket {
  readonly order: number
  state: "out" | "waiting" | "admitted"
  wake?: () => void
}

/**
 * Holds commands back while the system has no room for more. It is no `Semaphore`, because commands must start in
 * order, and one that the system refused keeps its place in line.
 */
export class Throttle {
  private admitted = 0
  private readonly waiting: Array<Ticket> = []
  private lastOrder = 0
  /** What the limit on processes leaves room for. It is read when two commands first run at once. */
  private ceiling: number | undefined
  private lowered = { limit: Infinity, at: 0 }
  private shortage: Exhausted["resource"] = "processes"
  private warned = false

  /** A place in line for one command. Call `leave` when the command has ended, or has been given up. */
  ticket(): Ticket {
    return { order: ++this.lastOrder, state: "out" }
  }

  /** Runs `start` once there is room, and again if the system refuses it. */
  admit<A>(
    ticket: Ticket,
    start: Effect.Effect<A, ProcessError>,
    whileWaiting: WhileWaiting,
  ): Effect.Effect<A, ProcessError> {
    const attempt = (tries: number): Effect.Effect<A, ProcessError> => {
      const retry = (error: ProcessError) => {
        if (!(error instanceof Exhausted)) return Effect.fail(error)
        const others = this.admitted - 1
        this.lower(others, error.resource)
        this.leave(ticket)
        if (others > 0) return attempt(tries)
        const again = Effect.suspend(() => attempt(tries + 1))
        return tries < ALONE.tries
          ? Effect.zipRight(whileWaiting(Effect.sleep(ALONE.pause)), again)
          : Effect.fail(error)
      }
      this.enter(ticket)
      const started = Effect.catchAll(start, retry)
      return ticket.state === "admitted" ? started : Effect.zipRight(whileWaiting(this.turnOf(ticket)), started)
    }
    return attempt(1)
  }

  leave(ticket: Ticket): void {
    if (ticket.state === "admitted") this.admitted--
    else if (ticket.state === "waiting") this.waiting.splice(this.waiting.indexOf(ticket), 1)
    ticket.state = "out"
    this.admitWaiting()
  }

  private turnOf(ticket: Ticket): Effect.Effect<void> {
    const warning = this.warned ? Effect.void : Effect.logWarning(WARNINGS[this.shortage])
    this.warned = true
    const turn = Effect.async<void>((resume) => {
      ticket.wake = () => resume(Effect.void)
      if (ticket.state === "admitted") ticket.wake()
    })
    return Effect.zipRight(warning, turn)
  }

  private lower(running: number, resource: Exhausted["resource"]): void {
    const room = Math.max(1, resource === "processes" ? Math.floor(running / 2) : running)
    this.lowered = { limit: Math.min(this.lowered.limit, room), at: performance.now() }
    this.shortage = resource
  }

  private enter(ticket: Ticket): void {
    if (this.admitted > 0) this.ceiling ??= Math.max(1, Math.floor(freeProcesses() / PROCESSES_PER_COMMAND))
    ticket.state = "waiting"
    this.waiting.splice(this.waiting.findLastIndex(({ order }) => order < ticket.order) + 1, 0, ticket)
    this.admitWaiting()
  }

  private admitWaiting(): void {
    if (performance.now() - this.lowered.at > LOWERED_FOR) this.lowered.limit = Infinity
    while (this.waiting.length > 0 && this.admitted < Math.min(this.lowered.limit, this.ceiling ?? Infinity)) {
      const ticket = this.waiting.shift() as Ticket
      ticket.state = "admitted"
      this.admitted++
      ticket.wake?.()
    }
  }
}
