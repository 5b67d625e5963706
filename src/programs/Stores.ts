import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as PostgresStore from "../layers/postgres/PostgresStore.js"
import { InvalidOption, type StoreError } from "../services/Errors.js"
import type { Engine } from "../services/engine/Engine.js"
import type { StoreOptions } from "../services/Settings.js"
import { show } from "../services/values/Text.js"

type Store = Layer.Layer<Engine, InvalidOption | StoreError>

/** A `pg.Pool`, by its shape, so that a program on SQLite needs no types of `pg`. */
export interface PostgresPool {
  readonly totalCount: number
  connect(): unknown
}

const refuse = (fault: string): Store =>
  Layer.fail(
    new InvalidOption({ option: "store", message: `${fault} Give a file name, ":memory:" or a postgres:// URL.` }),
  )

const postgres = async (options: PostgresStore.Options): Promise<Store> =>
  (await import("../layers/postgres/PostgresStore.js")).layer(options)

/** How a URL begins, whole or mistyped. Taken as a path, it would quietly make an empty store, named with a password. */
const URL_START = /^\s*([a-z][a-z\d+.-]+(?::[a-z]+)?:\/\/|(?:postgres(?:ql)?|sqlite3?|file):|postgres(?:ql)?\/\/)/i

const load = async (location: string | PostgresPool, options: StoreOptions): Promise<Store> => {
  if (typeof location !== "string" && typeof location?.connect === "function") {
    return postgres({ ...options, pool: location as PostgresStore.Options["pool"] })
  }
  if (typeof location !== "string" || location.trim() === "") return refuse(`The store cannot be ${show(location)}.`)
  const start = URL_START.exec(location)?.[1]?.toLowerCase()
  if (start === "postgres://" || start === "postgresql://") return postgres({ ...options, url: location })
  // The rest of the URL is left out: it may hold a password.
  if (start !== undefined) return refuse(`A store at ${start} is not supported.`)
  return (await import("../layers/sqlite/SqliteStore.js")).layer({ ...options, path: location })
}

/** The store at a path or URL, or behind a pool. Only the driver that it needs is loaded. */
export const layer = (location: string | PostgresPool, options: StoreOptions = {}): Store =>
  Layer.unwrapEffect(Effect.promise(() => load(location, options)))
