import { type Counts, noCounts, type Totals } from "../../services/store/Records.js"
import { checkFormat } from "./file/Migrations.js"
import type { Sql } from "./file/Sql.js"
import { Code, hasEnded, holdsKey, stateOf } from "./file/Stages.js"
import type { Changes, HintCounters } from "./Hints.js"
import { count, type Key, Keys } from "./Keys.js"

interface Tally {
  readonly counts: Counts
  readonly totals: { -readonly [Name in keyof Totals]: number }
}

const unchanged = noCounts()

/**
 * One write transaction. Counters, counts and keys change in memory and are written once, at the end, where a trigger
 * would write them for every job.
 */
export class Transaction {
  readonly keys: Keys
  /** Keys that may have room for a waiting job. */
  readonly keysToAdmit = new Set<Key>()
  /** Parents with a child that has just ended, each with the first such child that did not succeed. */
  readonly parents = new Map<number, number | null>()
  /** How many of each of those parents' called children have just ended. */
  readonly signals = new Map<number, number>()
  readonly finished: Array<string> = []
  /** Jobs whose failure has yet to be published. */
  readonly failed: Array<number> = []
  /** Whether workers should be told that there may be work. */
  work = false

  private readonly found: HintCounters & { readonly job: number; readonly turn: number }
  private lastId: number
  private lastTurn: number
  private readonly typeIds = new Map<string, number>()
  private readonly tallies = new Map<number, Tally>()

  constructor(
    readonly sql: Sql,
    readonly now: number,
  ) {
    checkFormat(sql)
    this.found = sql.row`SELECT job, turn, work, finished FROM counters` as Transaction["found"]
    this.keys = new Keys(sql)
    this.lastId = this.found.job
    this.lastTurn = this.found.turn
  }

  /** Takes `count` ids, and answers with the first. */
  takeIds(count: number): number {
    this.lastId += count
    return this.lastId - count + 1
  }

  takeTurns(count: number): number {
    this.lastTurn += count
    return this.lastTurn - count + 1
  }

  /** Registers the type if it is new. */
  typeId(name: string): number {
    let id = this.typeIds.get(name)
    if (id === undefined) {
      id = this.sql.value<number>`SELECT id FROM types WHERE name = ${name}`
      id ??= this.sql.value<number>`INSERT INTO types (name) VALUES (${name}) RETURNING id` as number
      this.typeIds.set(name, id)
    }
    return id
  }

  /** The changes to a type's figures that are not written yet. */
  tally(type: number): Tally {
    let tally = this.tallies.get(type)
    if (tally === undefined) {
      const totals = { added: 0, started: 0, succeeded: 0, failed: 0, cancelled: 0, waited: 0 }
      tally = { counts: noCounts(), totals }
      this.tallies.set(type, tally)
    }
    return tally
  }

  /** What to add to the type's stored counts. */
  unwritten(type: number): Readonly<Counts> {
    return this.tallies.get(type)?.counts ?? unchanged
  }

  /** Accounts for jobs that change stage. Every such change goes through here; `from` is null for new jobs. */
  moved(type: number, name: string | null, from: Code | null, to: Code, jobs = 1): void {
    const { counts, totals } = this.tally(type)
    if (from === null) totals.added += jobs
    else counts[stateOf(from)] -= jobs
    counts[stateOf(to)] += jobs
    if (hasEnded(to)) totals[stateOf(to) as "succeeded" | "failed" | "cancelled"] += jobs
    if (name === null || (from !== null && holdsKey(from) && holdsKey(to))) return
    const key = this.keys.get(type, name)
    if (from !== null) count(key, from, -jobs)
    count(key, to, jobs)
    if ((key.blocked + key.rejoined > 0 && key.holders < key.widest) || this.keys.isShared(type))
      this.keysToAdmit.add(key)
  }

  /** Accounts for claims of jobs that had been due for `waited` milliseconds in all. */
  claimed(type: number, jobs: number, waited: number): void {
    this.moved(type, null, Code.ready, Code.running, jobs)
    const { totals } = this.tally(type)
    totals.started += jobs
    totals.waited += waited
  }

  /** Runs `change`, and undoes all that it did if `keep` refuses its answer. */
  tentatively<A>(change: () => A, keep: (answer: A) => boolean): A {
    this.flush()
    const { lastId, work } = this
    const finished = this.finished.length
    const failed = this.failed.length
    this.sql.run`SAVEPOINT tentative`
    const answer = change()
    if (!keep(answer)) {
      this.sql.run`ROLLBACK TO tentative`
      for (const cache of [this.typeIds, this.tallies, this.keys, this.keysToAdmit, this.parents, this.signals])
        cache.clear()
      this.lastId = lastId
      this.work = work
      this.finished.length = finished
      this.failed.length = failed
    }
    this.sql.run`RELEASE tentative`
    return answer
  }

  /** The types that have fewer running jobs than before. */
  typesWithFewerRunning(): Array<number> {
    return [...this.tallies].filter(([, { counts }]) => counts.running < 0).map(([type]) => type)
  }

  /** Writes what was kept in memory. */
  close(): Changes {
    this.flush()
    const { found, work, finished } = this
    if (work || finished.length > 0 || this.lastId !== found.job || this.lastTurn !== found.turn) {
      this.sql.run`
        UPDATE counters SET job = ${this.lastId}, turn = ${this.lastTurn},
          work = work + ${Number(work)}, finished = finished + ${Number(finished.length > 0)}`
    }
    return { before: found, work, finished }
  }

  private flush(): void {
    for (const [type, { counts, totals }] of this.tallies) {
      this.sql.run`
        UPDATE types SET scheduled = scheduled + ${counts.scheduled}, queued = queued + ${counts.queued},
          running = running + ${counts.running}, waiting = waiting + ${counts.waiting},
          succeeded = succeeded + ${counts.succeeded}, failed = failed + ${counts.failed},
          cancelled = cancelled + ${counts.cancelled}, total_added = total_added + ${totals.added},
          total_started = total_started + ${totals.started}, total_succeeded = total_succeeded + ${totals.succeeded},
          total_failed = total_failed + ${totals.failed}, total_cancelled = total_cancelled + ${totals.cancelled},
          total_waited = total_waited + ${totals.waited}
        WHERE id = ${type}`
    }
    this.tallies.clear()
    this.keys.flush()
  }
}
