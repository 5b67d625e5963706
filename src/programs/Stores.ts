import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type * as PostgresStore from "../layers/postgres/PostgresStore.js"
import { InvalidOption, type StoreError } from "../services/Errors.js"
import type { Engine } from "../services/engine/Engine.js"
import type { StoreOptions } from "../services/Settings.js"
import type * as Copy from "../services/store/Copy.js"
import type { Tolerance, Upgrade } from "../services/store/Upgrades.js"
import { show } from "../services/values/Text.js"

type Store = Layer.Layer<Engine, InvalidOption | StoreError>

/** A `pg.Pool`, by its shape, so that a program on SQLite needs no types of `pg`. */
export interface PostgresPool {
  readonly totalCount: number
  connect(): unknown
}

/** Where a store is, as its driver's options. */
type Place = { readonly path: string } | Pick<PostgresStore.Options, "url" | "pool">

const refuse = (fault: string): Effect.Effect<never, InvalidOption> =>
  new InvalidOption({ option: "store", message: `${fault} Give a file name, ":memory:" or a postgres:// URL.` })

/** How a URL begins, whole or mistyped. Taken as a path, it would quietly make an empty store, named with a password. */
const URL_START = /^\s*([a-z][a-z\d+.-]+(?::[a-z]+)?:\/\/|(?:postgres(?:ql)?|sqlite3?|file):|postgres(?:ql)?\/\/)/i

const placeOf = (location: string | PostgresPool): Effect.Effect<Place, InvalidOption> => {
  if (typeof location !== "string" && typeof location?.connect === "function") {
    return Effect.succeed({ pool: location as PostgresStore.Options["pool"] })
  }
  if (typeof location !== "string" || location.trim() === "") return refuse(`The store cannot be ${show(location)}.`)
  const start = URL_START.exec(location)?.[1]?.toLowerCase()
  if (start === "postgres://" || start === "postgresql://") return Effect.succeed({ url: location })
  // The rest of the URL is left out: it may hold a password.
  if (start !== undefined) return refuse(`A store at ${start} is not supported.`)
  return Effect.succeed({ path: location })
}

const load = async (place: Place, options: StoreOptions): Promise<Store> =>
  "path" in place
    ? (await import("../layers/sqlite/SqliteStore.js")).layer({ ...options, ...place })
    : (await import("../layers/postgres/PostgresStore.js")).layer({ ...options, ...place })

/** The store at a path or URL, or behind a pool. Only the driver that it needs is loaded. */
export const layer = (location: string | PostgresPool, options: StoreOptions = {}): Store =>
  Layer.unwrapEffect(Effect.flatMap(placeOf(location), (place) => Effect.promise(() => load(place, options))))

/** Upgrades the store at a path or URL, which must exist. */
export const upgrade = (location: string, tolerance: Tolerance): Effect.Effect<Upgrade, InvalidOption | StoreError> =>
  Effect.gen(function* () {
    const place = yield* placeOf(location)
    if ("path" in place) {
      const driver = yield* Effect.promise(() => import("../layers/sqlite/file/Connection.js"))
      return yield* driver.upgrade(place.path, tolerance)
    }
    const driver = yield* Effect.promise(() => import("../layers/postgres/server/Opening.js"))
    return yield* driver.upgrade(place, tolerance)
  })

const sourceAt = (place: Place): Effect.Effect<Copy.Source, InvalidOption | StoreError, Scope.Scope> =>
  Effect.flatten(
    Effect.promise(async () =>
      "path" in place
        ? (await import("../layers/sqlite/copying/Exporting.js")).source(place.path)
        : (await import("../layers/postgres/copying/Exporting.js")).source(place),
    ),
  )

const destinationAt = (place: Place): Effect.Effect<Copy.Destination, InvalidOption | StoreError, Scope.Scope> =>
  Effect.flatten(
    Effect.promise(async () =>
      "path" in place
        ? (await import("../layers/sqlite/copying/Importing.js")).destination(place.path)
        : (await import("../layers/postgres/copying/Importing.js")).destination(place),
    ),
  )

/** Copies the store at one path or URL into an empty one at another. */
export const copy = (
  from: string,
  to: string,
  report: Copy.Report = () => Effect.void,
): Effect.Effect<Copy.Copied, InvalidOption | StoreError | Copy.CopyRefused> =>
  Effect.gen(function* () {
    if (from === ":memory:" || to === ":memory:") {
      return yield* new InvalidOption({ option: "store", message: "A copy needs a file name or a postgres:// URL." })
    }
    const [source, destination] = [yield* placeOf(from), yield* placeOf(to)]
    const copying = yield* Effect.promise(() => import("../services/store/Copy.js"))
    return yield* copying.copy(yield* sourceAt(source), destinationAt(destination), report)
  }).pipe(Effect.scoped)
