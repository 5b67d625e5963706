import { clearImmediate, setImmediate } from "node:timers"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { StoreError } from "../../services/Errors.js"
import { isLocked, retryDelay, toStoreError } from "./file/Failures.js"
import type { Sql } from "./file/Sql.js"
import { WriteAheadLog } from "./file/WriteAheadLog.js"
import type { Changes, Hints } from "./Hints.js"
import * as Publishing from "./operations/Publishing.js"
import { settle } from "./operations/Transitions.js"
import { Transaction } from "./Transaction.js"

/**
 * - `durable`: on disk when it returns.
 * - `shared`: the same, but it waits for this turn of the event loop to end, so that others can share its commit.
 * - `volatile`: a power cut may undo it, and it costs no sync.
 */
export type Mode = "durable" | "shared" | "volatile"

interface Write {
  readonly mode: Mode
  readonly since: number
  readonly apply: (tx: Transaction) => unknown
  readonly resume: (exit: Exit.Exit<unknown, StoreError>) => void
}

/** Runs writes in the order they came. Those that are waiting together share one transaction. */
export class Writer {
  private readonly queue = new Set<Write>()
  private readonly log: WriteAheadLog | undefined
  private cancelWake: (() => void) | undefined
  private draining = false
  private synced = true

  constructor(
    private readonly sql: Sql,
    private readonly hints: Hints,
    private readonly now: () => number,
    private readonly lockTimeout: number,
  ) {
    this.log = sql.database.memory ? undefined : new WriteAheadLog(sql)
  }

  /** `apply` may run more than once, and must change nothing but the store. Interrupted, it is never applied. */
  write<A>(mode: Mode, apply: (tx: Transaction) => A): Effect.Effect<A, StoreError> {
    return Effect.async<A, StoreError>((resume) => {
      const write: Write = { mode, since: performance.now(), apply, resume: resume as Write["resume"] }
      this.queue.add(write)
      if (this.cancelWake === undefined && !this.draining) {
        if (mode === "shared" && !this.sql.database.memory) this.wakeSoon()
        else this.drain()
      }
      return Effect.sync(() => {
        this.queue.delete(write)
        if (this.queue.size === 0) this.sleep()
      })
    })
  }

  /** Gives what is waiting one last try. */
  close(): void {
    this.drain(0)
  }

  private sleep(): void {
    this.cancelWake?.()
    this.cancelWake = undefined
  }

  private wakeSoon(): void {
    const immediate = setImmediate(() => this.drain())
    this.cancelWake = () => clearImmediate(immediate)
  }

  private wakeAfter(millis: number): void {
    const timer = setTimeout(() => this.drain(), millis)
    this.cancelWake = () => clearTimeout(timer)
  }

  private drain(lockTimeout = this.lockTimeout): void {
    this.sleep()
    if (lockTimeout > 0 && this.log?.needsPause()) {
      this.wakeAfter(1)
      return
    }
    this.draining = true
    try {
      while (this.queue.size > 0) this.commitOrSplit([...this.queue])
    } catch (error) {
      if (!isLocked(error)) throw error
      const time = performance.now()
      for (const write of this.queue) {
        if (time - write.since < lockTimeout) {
          this.wakeAfter(retryDelay(time - write.since))
          break
        }
        this.fail(write, error)
      }
    } finally {
      this.draining = false
    }
  }

  /** Throws when the file is locked, and leaves the writes in the queue. */
  private commitOrSplit(writes: ReadonlyArray<Write>): void {
    let committed: { readonly values: ReadonlyArray<unknown>; readonly changes: Changes }
    try {
      committed = this.commit(writes)
    } catch (error) {
      if (isLocked(error)) throw error
      // One write's error must not fail the others, so each gets a transaction of its own.
      for (const write of writes) {
        if (writes.length === 1) this.fail(write, error)
        else if (this.queue.has(write)) this.commitOrSplit([write])
      }
      return
    }
    for (const write of writes) this.queue.delete(write)
    try {
      this.hints.committed(committed.changes)
    } finally {
      for (const [index, write] of writes.entries()) write.resume(Exit.succeed(committed.values[index]))
    }
  }

  private commit(writes: ReadonlyArray<Write>): { values: ReadonlyArray<unknown>; changes: Changes } {
    const { sql } = this
    const synced = writes.some((write) => write.mode !== "volatile")
    if (synced !== this.synced) sql.database.exec(`PRAGMA synchronous = ${synced ? "FULL" : "NORMAL"}`)
    this.synced = synced
    sql.run`BEGIN IMMEDIATE`
    try {
      const tx = new Transaction(sql, this.now())
      const values = writes.map((write) => {
        const value = write.apply(tx)
        settle(tx)
        while (tx.failed.length > 0) {
          Publishing.failures(tx)
          settle(tx)
        }
        return value
      })
      const changes = tx.close()
      sql.run`COMMIT`
      return { values, changes }
    } finally {
      if (sql.database.inTransaction) sql.run`ROLLBACK`
    }
  }

  private fail(write: Write, error: unknown): void {
    this.queue.delete(write)
    write.resume(Exit.fail(toStoreError(this.sql.database.name, error)))
  }
}
