import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type InvalidOption, StoreError } from "../../services/Errors.js"
import type { CompletionVerdict } from "../../services/store/Completion.js"
import { type Added, isId, type ListQuery, type StoreService } from "../../services/store/Store.js"
import { type StoredJournal, unpackJournal, unpackStepPage } from "../../services/store/StoredSteps.js"
import * as Limits from "../../services/values/Limits.js"
import { isStorable } from "../../services/values/Text.js"
import { Adding } from "./adding/AddPaths.js"
import { ClaimOnAdd } from "./adding/ClaimOnAdd.js"
import { SpawnBatcher } from "./adding/SpawnBatcher.js"
import { Exchanger } from "./Exchanger.js"
import { Hints } from "./hints/Hints.js"
import { POLL_INTERVAL } from "./hints/Waking.js"
import * as Pages from "./Pages.js"
import { scheduleOperations } from "./ScheduleOperations.js"
import { Sender } from "./Sender.js"
import { Calls, type WriteOptions } from "./server/Calls.js"
import { Connections } from "./server/Connections.js"
import * as Deadline from "./server/Deadline.js"
import { toStoreError } from "./server/Failures.js"
import * as Opening from "./server/Opening.js"
import type * as Target from "./server/Target.js"
import { CallerTransactions } from "./transactions/CallerTransactions.js"
import { toAdded } from "./wire/NewJobs.js"
import { packDeclaration } from "./wire/StoredDeclarations.js"
import * as StoredRecords from "./wire/StoredRecords.js"
import { idArray, packFailureBatch, packText, rowId, whole } from "./wire/Values.js"

export interface Options extends Target.Options {
  /** Whether to create a store that does not exist. Default true. */
  readonly create?: boolean | undefined
  /** Stored with each declaration, for adds in SQL. */
  readonly limits?: Partial<Limits.Limits> | undefined
}

const long: WriteOptions = { deadline: Deadline.LONG }

const namesNothing = ({ type, key, parent, after }: ListQuery): boolean =>
  [type, key].some((name) => name !== undefined && !isStorable(name)) ||
  [parent, after].some((id) => id !== undefined && !isId(id))

const fenced = (id: string): StoreError =>
  new StoreError({
    reason: "fenced",
    message: `Job ${id} cannot spawn children: this attempt has been stopped, or has lost its claim.`,
  })

/**
 * Opens the store, migrating it if need be. An operation that is interrupted returns at once; a statement that was
 * already sent runs on, until its deadline or the end of the scope.
 */
export const make = (options: Options): Effect.Effect<StoreService, StoreError | InvalidOption, Scope.Scope> =>
  Effect.gen(function* () {
    const target = yield* Opening.locate(options)
    const failure = (cause: unknown): StoreError => toStoreError(target.location, cause)
    const attempt = <A>(work: () => Promise<A>): Effect.Effect<A, StoreError> =>
      Effect.tryPromise({ try: work, catch: failure })

    const connections = new Connections(target)
    const hints = new Hints(connections, target)
    const calls = new Calls(connections, target.quoted, hints)
    const claimOnAdd = new ClaimOnAdd(() => hints.wakeHere())
    const transactions = new CallerTransactions(calls, hints, failure)
    const adding = new Adding(connections, calls, transactions, claimOnAdd, failure)
    yield* Effect.addFinalizer(() =>
      Effect.promise(async () => {
        await Promise.all([adding.close(), transactions.close()])
        await hints.close()
        await connections.close()
      }),
    )
    yield* Opening.prepare(connections, target, options.create ?? true)

    const read = <A>(operation: string, request?: object): Effect.Effect<A, StoreError> =>
      attempt(() => calls.read<A>(operation, request))
    const readAs = <S, A>(
      unpack: (stored: S) => A,
      operation: string,
      request?: object,
    ): Effect.Effect<A, StoreError> => Effect.map(read<S>(operation, request), unpack)
    const write = <A>(operation: string, request?: object, callOptions?: WriteOptions): Effect.Effect<A, StoreError> =>
      attempt(() => calls.write<A>(operation, request, callOptions))
    const command = (operation: string, request: object): Effect.Effect<void, StoreError> =>
      Effect.asVoid(write(operation, request))
    // A change of group looks at every key of its types.
    const declare = (type: string, group: string | undefined, declaration?: string): Effect.Effect<void, StoreError> =>
      Effect.asVoid(write("declare", { type, group, declaration }, long))
    const exchanger = new Exchanger(calls, claimOnAdd, hints.waking)
    const sender = new Sender(calls, transactions, failure)
    const spawnBatcher = new SpawnBatcher(calls, ({ worker, id }, child) => exchanger.spawned(worker, id, child))

    return {
      location: target.location,
      pollInterval: POLL_INTERVAL,
      now: read("now"),
      subscribe: (listener) => hints.subscribe(listener),

      add: (jobs, tx) => adding.add(jobs, tx),
      spawn: (parent, children) =>
        Effect.async<ReadonlyArray<Added>, InvalidOption | StoreError>((resume) =>
          Effect.sync(
            spawnBatcher.spawn(parent, {
              children,
              resolve: (ids) =>
                resume(ids === null ? Effect.fail(fenced(parent.id)) : Effect.succeed(ids.map(toAdded))),
              refuse: (error) => resume(Effect.fail(error)),
              reject: (error) => resume(Effect.fail(failure(error))),
            }),
          ),
        ),
      complete: (completion, tx) =>
        Effect.map(
          transactions.write<{ verdict: CompletionVerdict }>(tx, "complete", completion),
          ({ verdict }) => verdict,
        ),
      cancel: (ids, force) =>
        write("cancel", { ids: idArray(ids), force: force || undefined }, { ...long, announce: "work" }),
      retry: (ids) => write("retry", { ids: idArray(ids) }, long),
      reschedule: (id, change) => write("reschedule", { ...change, id: rowId(id) }),
      remove: (ids, limit) => write("remove", { ids: idArray(ids), limit }, long),
      expire: (limit) => Effect.asVoid(write("expire", { limit }, long)),
      groupFailures: (batches) => write("group-failures", { batches: batches.map(packFailureBatch) }),
      setPaused: (type, paused, millis) => command("pause", { type, paused, millis }),
      declare: (declaration) =>
        declare(declaration.type, declaration.group, packDeclaration(declaration, Limits.resolve(options.limits))),
      joinGroup: declare,
      undeclare: (type) => command("undeclare", { type }),

      join: (name, lease) => write("join", { name: packText(name), lease: whole(lease) }),
      exchange: (request) => attempt(() => exchanger.exchange(request)),
      leave: (worker) => Effect.map(command("leave", { worker: rowId(worker) }), () => exchanger.forget(worker)),
      recover: ({ at, watched, dead }) => write("recover", { at, watched: whole(watched), dead: idArray(dead) }),
      prune: (limit) => write("prune", { limit }),

      get: (ids) => attempt(() => Pages.get(calls, ids)),
      getPage: (ids, size) => attempt(() => Pages.getPage(calls, ids, size)),
      getSummaries: (ids) => readAs(StoredRecords.summaries, "get-summaries", { ids: idArray([...new Set(ids)]) }),
      unfinished: (ids) => read("unfinished", { ids: idArray(ids) }),
      list: (query) => (namesNothing(query) ? Effect.succeed([]) : attempt(() => Pages.list(calls, query))),
      listPage: (query, size) =>
        namesNothing(query)
          ? Effect.succeed({ jobs: [], more: false })
          : attempt(() => Pages.listPage(calls, query, size)),
      listSummaries: (query) =>
        namesNothing(query) ? Effect.succeed([]) : readAs(StoredRecords.summaries, "list-summaries", query),
      scan: (scan) => read("scan", scan),
      idsAdded: (since, until) => read("ids-added", { since, until }),
      nextExpiry: read("next-expiry"),
      inspect: (id) => readAs(StoredRecords.inspection, "inspect", { id: rowId(id) }),
      logs: (id, after, limit, bytes) =>
        readAs(StoredRecords.logs, "logs", {
          id: rowId(id),
          after: whole(after),
          limit: whole(limit),
          bytes: bytes && whole(bytes),
        }),
      types: readAs(StoredRecords.types, "types"),
      workers: readAs(StoredRecords.workers, "workers"),
      lostWorkers: readAs(StoredRecords.lostWorkers, "lost-workers"),
      ungroupedFailures: (limit) => read("ungrouped-failures", { limit }),
      failureGroups: (query) => read("failure-groups", query),
      failureGroupSize: (id, type) => read("failure-group-size", { id, type }),
      failedAttempts: (query) => read("failed-attempts", query),

      journal: (id, { steps, events }) =>
        readAs((stored: StoredJournal | null) => stored && unpackJournal(stored), "journal", {
          id: rowId(id),
          steps,
          events,
        }),
      stepPage: (id, query) => readAs(unpackStepPage, "steps", { ...query, id: rowId(id) }),
      send: (event, tx) => sender.send(event, tx),

      ...scheduleOperations(read, write),

      unrecorded: read("unrecorded"),
      readHistory: (spans, types) => read("history", { spans, types }),
      writeHistory: (change) => write("write-history", change),
    }
  })
