import * as Effect from "effect/Effect"
import { Busy, type InvalidOption, type StoreError } from "../../../services/Errors.js"
import { TYPE_KEY } from "../../../services/Policy.js"
import type { Added, NewJob } from "../../../services/store/Store.js"
import { Commits } from "../hints/Commits.js"
import type { Hints } from "../hints/Hints.js"
import type { Calls } from "../server/Calls.js"
import { type Connections, ignore } from "../server/Connections.js"
import * as Deadline from "../server/Deadline.js"
import { BUSY, toAdded, type Verdicts } from "../wire/NewJobs.js"
import { Adder } from "./Adder.js"
import { addWithin, deadlineFor, queryOf, split } from "./Deferred.js"
import type { Shortcut } from "./Shortcut.js"

const answer = (jobs: ReadonlyArray<NewJob>, verdicts: Verdicts): Effect.Effect<Array<Added>, Busy> => {
  const refused = jobs[verdicts.indexOf(BUSY)]
  if (refused === undefined) return Effect.succeed(verdicts.map(toAdded))
  return Effect.fail(new Busy({ type: refused.type, key: refused.key === TYPE_KEY ? null : refused.key }))
}

/** The three ways in: a shared commit, the caller's transaction, or several statements in a transaction of our own. */
export class Adding {
  private readonly adder: Adder
  private readonly commits: Commits

  constructor(
    private readonly connections: Connections,
    private readonly calls: Calls,
    private readonly hints: Hints,
    shortcut: Shortcut,
    private readonly failure: (cause: unknown) => StoreError,
  ) {
    this.adder = new Adder(calls, shortcut)
    this.commits = new Commits(
      (xids) => calls.read("open", { xids }),
      () => this.committed(),
    )
  }

  add(jobs: ReadonlyArray<NewJob>, tx: unknown): Effect.Effect<Array<Added>, Busy | InvalidOption | StoreError> {
    if (jobs.length === 0) return Effect.succeed([])
    const verdicts =
      tx !== undefined ? this.within(tx, jobs) : split(jobs).length > 1 ? this.inParts(jobs) : this.shared(jobs)
    return Effect.flatMap(verdicts, (given) => answer(jobs, given))
  }

  /** Gives what is under way a moment to finish. */
  async close(): Promise<void> {
    await Deadline.bound(Promise.all([this.adder.idle(), this.commits.close()]), Deadline.FAREWELL).catch(ignore)
  }

  private shared(jobs: ReadonlyArray<NewJob>): Effect.Effect<Verdicts, StoreError> {
    return Effect.async((resume) =>
      Effect.sync(
        this.adder.add({
          jobs,
          resolve: (verdicts) => resume(Effect.succeed(verdicts)),
          reject: (error) => resume(Effect.fail(this.failure(error))),
        }),
      ),
    )
  }

  private within(tx: unknown, jobs: ReadonlyArray<NewJob>): Effect.Effect<Verdicts, InvalidOption | StoreError> {
    // Left to go on alone, a list of several statements could run past the caller's ROLLBACK and commit by itself.
    return Effect.flatMap(queryOf(tx), (query) =>
      Effect.tryPromise({
        try: async (signal) => {
          const unlessStopped: typeof query = (text, values) =>
            signal.aborted ? Promise.reject(signal.reason) : query(text, values)
          const { ids, xid } = await addWithin(this.calls, unlessStopped, jobs)
          this.commits.watch(xid)
          return ids
        },
        catch: this.failure,
      }),
    )
  }

  private inParts(jobs: ReadonlyArray<NewJob>): Effect.Effect<Verdicts, StoreError> {
    const add = async (): Promise<Verdicts> => {
      const ids = await this.connections.use({ deadline: deadlineFor(jobs), transaction: true }, async (query) => {
        await query(
          `begin isolation level read committed; set local idle_in_transaction_session_timeout = ${Deadline.LONG}`,
        )
        const { ids } = await addWithin(this.calls, query, jobs)
        await query("commit")
        return ids
      })
      await this.committed()
      return ids
    }
    return Effect.tryPromise({ try: add, catch: this.failure })
  }

  /** Moves the lines that deferred adds left alone. Should that fail, the next exchange does it. */
  private async committed(): Promise<void> {
    await this.calls.write("open").catch(ignore)
    this.hints.tell({ work: true, finished: [] })
  }
}
