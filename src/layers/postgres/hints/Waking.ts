import type { ExchangeRequest } from "../../../services/store/Claims.js"
import { EVERYONE } from "../sql/Moves.js"
import { typeId } from "../wire/Changes.js"
import type { Packed } from "../wire/Exchanges.js"

/** Milliseconds between an idle worker's exchanges. Hints cover nearly every commit; this is for one that was missed. */
export const POLL_INTERVAL = 1000
/** Milliseconds by which each process of a type, beyond the first two, widens the range of the others' waits. */
const WAIT_PER_PROCESS = 8
const LONGEST_WAIT = 500
/** With fewer processes, the others have looked before they could hear that there is no need. */
const MANY_PROCESSES = 4
/** Milliseconds for which a count of a type's processes is trusted. */
const RECOUNT_AFTER = 1000

interface ServedType {
  readonly id: string
  readonly name: string
  /** The last hint that this process followed brought it nothing. */
  missed: boolean
  processes: number
  countedAt: number
}

/** A hint at a new job, from another process. */
export interface Heard {
  readonly type: ServedType
  /** Names its notification. All listeners get notifications in the same order. */
  readonly token: string
}

const waitOf = ({ missed, processes }: ServedType): number =>
  missed ? Math.min(Math.max(0, processes - 2) * WAIT_PER_PROCESS, LONGEST_WAIT) : 0

/** The type whose processes the exchange that follows `heard` should count, if any. */
export const toCount = (heard: Heard | undefined): string | undefined =>
  heard !== undefined && performance.now() - heard.type.countedAt >= RECOUNT_AFTER ? heard.type.id : undefined

/**
 * Decides whether a hint wakes this process's workers, and when. One that names none of their types does not.
 *
 * Of the idle processes of a type, only one can get a new job. So the one that got the last looks at once, and those
 * that found nothing wait for a random time, which grows with their number: the first of them still comes within a few
 * milliseconds. A process that takes all there is says so, and the others then stop waiting.
 */
export class Waking {
  /** By worker, and then by the type's id. A store has several workers only around the loss of a lease. */
  private readonly served = new Map<string, ReadonlyMap<string, ServedType>>()
  /** By the type's id, the last hint that no exchange has followed. */
  private readonly pending = new Map<string, Heard>()
  private timer: NodeJS.Timeout | undefined
  private dueAt = Infinity

  constructor(
    private readonly wake: () => void,
    private readonly announceTaken: (type: string, token: string) => void,
  ) {}

  /** `woken` is as in `Changes`. The process's own commits have no token, and wake it without a wait. */
  hint(woken: ReadonlyArray<string>, token: string | undefined): void {
    let wait = Infinity
    for (const entry of woken) {
      const urgent = entry.startsWith("-")
      const type = this.find(urgent ? entry.slice(1) : entry)
      // With no worker, the hint is for some other subscriber to judge.
      if (entry === EVERYONE || this.served.size === 0) wait = 0
      else if (type === undefined) continue
      else if (urgent || token === undefined) wait = 0
      else {
        this.pending.set(type.id, { type, token })
        wait = Math.min(wait, waitOf(type))
      }
    }
    if (wait === 0) this.wake()
    else if (wait < Infinity) this.wakeWithin(wait)
  }

  /** Another process has taken every job of the type that was hinted at up to `token`. */
  taken(type: string, token: string): void {
    if (this.pending.get(type)?.token !== token) return
    this.pending.delete(type)
    if (this.pending.size === 0) this.cancel()
  }

  /** An exchange begins, and sees all that has been hinted at. Answers with the most pressing of those hints. */
  exchanging({ worker, types }: ExchangeRequest): Heard | undefined {
    let first: Heard | undefined
    for (const heard of this.pending.values())
      if (first === undefined || waitOf(heard.type) < waitOf(first.type)) first = heard
    this.cancel()
    if (types !== null) {
      const fresh = types.map(({ type: name }) => ({ id: typeId(name), name }))
      const unknown = { missed: false, processes: 0, countedAt: -Infinity }
      this.served.set(worker, new Map(fresh.map((type) => [type.id, { ...type, ...unknown }])))
    }
    return first
  }

  answered({ type, token }: Heard, { wants }: ExchangeRequest, { claims, processes, wakeIn }: Packed): void {
    if (typeof processes === "number") Object.assign(type, { processes, countedAt: performance.now() })
    const own = claims.filter((claimed) => claimed.type === type.name)
    const jobs = own.reduce((sum, { ids }) => sum + ids.length, 0)
    type.missed = jobs === 0
    if (type.missed || type.processes < MANY_PROCESSES || own.some(({ suspect }) => suspect)) return
    // The others would not learn in time of a job that falls due before their next poll.
    if ((wakeIn ?? Infinity) < POLL_INTERVAL) return
    if (wants.some((want) => want.type === type.name && jobs < want.free)) this.announceTaken(type.id, token)
  }

  forget(worker: string): void {
    this.served.delete(worker)
  }

  cancel(): void {
    this.pending.clear()
    clearTimeout(this.timer)
    this.timer = undefined
    this.dueAt = Infinity
  }

  private find(id: string): ServedType | undefined {
    for (const types of this.served.values()) if (types.has(id)) return types.get(id)
    return undefined
  }

  /** A wait that is under way stands if it ends within the range, or a stream of hints would keep shortening it. */
  private wakeWithin(range: number): void {
    const now = performance.now()
    if (this.dueAt <= now + range) return
    const wait = Math.random() * range
    clearTimeout(this.timer)
    this.dueAt = now + wait
    this.timer = setTimeout(() => {
      this.dueAt = Infinity
      this.wake()
    }, wait)
  }
}
