import { migrations } from "../sql/Tables.js"
import { answerIn, type Changes, changesIn } from "../wire/Changes.js"
import { type CallOptions, type Connections, ignore, type Query } from "./Connections.js"
import * as Deadline from "./Deadline.js"
import { isDeadlock, isRefusal, isUndone } from "./Failures.js"

/** Asks the server to pass a commit's changes on to other processes. */
export type Notice = readonly [channel: string, token: string]

/** The change that a write nearly always makes: there is work, or jobs have ended. */
export type ChangeKind = "work" | "ends"

export interface HintSender {
  /** The notice for the server to send right after a commit, unless one has just gone out. */
  readonly notice: (announce: ChangeKind) => Notice | null
  readonly tell: (changes: Changes, noticed?: boolean) => void
}

export interface WriteOptions extends CallOptions {
  /** Other processes should hear of it without a second round trip. */
  readonly announce?: ChangeKind | undefined
  /** The longest wait for one lock. By default the server gives up just before the deadline, and can say why. */
  readonly lockTimeout?: number
}

const DEADLOCK_TRIES = 5
/**
 * The operations of background duties. They all begin with the first worker and repeat in step, so they take turns, or
 * each would keep a connection of its own. One waits for another no longer than `TURN` milliseconds.
 */
const BACKGROUND = new Set(
  "recover prune next-expiry due-types ungrouped-failures group-failures unrecorded write-history".split(" "),
)
const TURN = 500
const usual: CallOptions = { deadline: Deadline.USUAL }

/** Calls the store's routines, one statement each. No statement is named, so any pooler can carry them. */
export class Calls {
  /** False once a notice may have failed a call. Hints then go on their own, where a failure harms nothing. */
  private notices = true
  private lastInBackground: Promise<unknown> = Promise.resolve()

  constructor(
    private readonly connections: Connections,
    private readonly schema: string,
    private readonly hints: HintSender,
  ) {}

  async read<A>(operation: string, request: object = {}): Promise<A> {
    const text = `select ${this.schema}.read(${migrations.length}, $1, $2)`
    const rows = await this.use(operation, usual, (query) => query(text, [operation, JSON.stringify(request)]))
    return JSON.parse(rows[0]?.[0] as string)
  }

  /** The payloads of the jobs that exist, by id. A plain query, since a routine would gather its rows first. */
  async payloads(ids: ReadonlyArray<number>, callOptions: CallOptions): Promise<Map<number, string | null>> {
    const text = `select id::text, payload from ${this.schema}.jobs where id = any($1::bigint[])`
    const rows = await this.connections.use(callOptions, (query) => query(text, [`{${ids.join(",")}}`]))
    return new Map(rows.map(([id, payload]) => [Number(id), payload as string | null]))
  }

  /** In a transaction of its own. */
  write<A>(operation: string, request: object = {}, callOptions: WriteOptions = usual): Promise<A> {
    const text = `call ${this.schema}.run(${migrations.length}, $1, $2, $3, $4)`
    const values = [
      operation,
      JSON.stringify(request),
      Math.ceil(callOptions.lockTimeout ?? callOptions.deadline * 0.9),
    ]
    return this.use(operation, callOptions, async (query) => {
      const notice =
        callOptions.announce === undefined || !this.notices ? null : this.hints.notice(callOptions.announce)
      for (let tries = 1; ; tries++) {
        try {
          const [reply, opened] = (await query(text, [...values, notice]))[0] as [string, string | null]
          if (opened !== null) this.hints.tell(changesIn(opened))
          this.hints.tell(changesIn(reply), notice !== null)
          return answerIn<A>(reply)
        } catch (error) {
          if (notice !== null && isRefusal(error) && !isUndone(error)) this.notices = false
          if (!isDeadlock(error) || tries === DEADLOCK_TRIES) throw error
        }
      }
    })
  }

  /** In the transaction that `query` has open. Hints are left to whoever learns of its commit. */
  async writeWithin<A>(query: Query, operation: string, request: object, deadline: number): Promise<A> {
    // Text is the one type of parameter that every library passes on unchanged.
    const text = `select ${this.schema}.write(${migrations.length}, $1::text, $2::text::jsonb, $3::text::int)`
    const values = [operation, JSON.stringify(request), String(Math.ceil(deadline * 0.9))]
    return answerIn((await Deadline.bound(query(text, values), deadline))[0]?.[0] as string)
  }

  private use<A>(operation: string, callOptions: CallOptions, work: (query: Query) => Promise<A>): Promise<A> {
    if (!BACKGROUND.has(operation)) return this.connections.use(callOptions, work)
    const answer = Deadline.bound(this.lastInBackground, TURN)
      .catch(ignore)
      .then(() => this.connections.use(callOptions, work))
    this.lastInBackground = answer.catch(ignore)
    return answer
  }
}
