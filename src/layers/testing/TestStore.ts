import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { StoreError } from "../../services/Errors.js"
import type { StoreService } from "../../services/store/Store.js"
import * as SqliteDriver from "../sqlite/SqliteDriver.js"

/**
 * In-memory SQLite, with two differences. Nothing is pruned, so that a test can still see what was added a month ago.
 * And any `tx` is accepted and taken to commit, so that an application's code runs unchanged.
 */
export const make: Effect.Effect<StoreService, StoreError, Scope.Scope> = Effect.map(
  SqliteDriver.make({ path: ":memory:" }),
  (store) => ({
    ...store,
    prune: () => Effect.succeed(false),
    add: (jobs) => store.add(jobs),
    send: (event) => store.send(event),
    complete: () => Effect.succeed("assumed"),
  }),
)
