// Finding a store and making it ready for this release.
import * as Effect from "effect/Effect"
import type { InvalidOption, StoreError } from "../../../services/Errors.js"
import * as Upgrades from "../../../services/store/Upgrades.js"
import { checked } from "../../../services/values/Options.js"
import { Connections } from "./Connections.js"
import * as Deadline from "./Deadline.js"
import { missing, toStoreError } from "./Failures.js"
import { migrate } from "./Migrations.js"
import { catalog, examine } from "./Survey.js"
import * as Target from "./Target.js"

const usual = { deadline: Deadline.USUAL }

const attempt = <A>(target: Target.Target, work: () => Promise<A>): Effect.Effect<A, StoreError> =>
  Effect.tryPromise({ try: work, catch: (cause) => toStoreError(target.location, cause) })

export const connected = <A, E>(
  target: Target.Target,
  use: (connections: Connections) => Effect.Effect<A, E>,
): Effect.Effect<A, E> =>
  Effect.acquireUseRelease(
    Effect.sync(() => new Connections(target)),
    use,
    (connections) => Effect.promise(() => connections.close()),
  )

/**
 * Where the store is. Prisma ends its URLs in `?schema=public`, which names the application's schema, so that is taken
 * for the store's only if a store is there already.
 */
export const locate = (options: Target.Options): Effect.Effect<Target.Target, InvalidOption | StoreError> =>
  Effect.gen(function* () {
    const target = yield* checked(() => Target.resolve(options))
    if (target.schema !== "public" || options.schema !== undefined) return target
    const { ours } = yield* connected(target, (connections) =>
      attempt(target, () => connections.use(usual, (query) => catalog(query, target.schema))),
    )
    return ours ? target : yield* checked(() => Target.resolve({ ...options, schema: Target.DEFAULT_SCHEMA }))
  })

/** Brings the store up to this release's format and functions. One that is up to date is only read. */
export const prepare = (
  connections: Connections,
  target: Target.Target,
  create: boolean,
  tolerance = Upgrades.toleranceOnOpening(create),
): Effect.Effect<Upgrades.Upgrade, StoreError> =>
  Upgrades.run(
    attempt(target, async () => {
      const { location } = target
      const { format, outdated } = await connections.use(usual, (query) => examine(query, target))
      if (format === 0 && !create) throw missing(location, "Check the database and the schema.")
      return outdated ? migrate(connections, target, format, tolerance) : { location, from: format, to: format }
    }),
  )

/** Upgrades an existing store, and disconnects. */
export const upgrade = (
  options: Target.Options,
  tolerance: Upgrades.Tolerance,
): Effect.Effect<Upgrades.Upgrade, InvalidOption | StoreError> =>
  Effect.flatMap(locate(options), (target) =>
    connected(target, (connections) => prepare(connections, target, false, tolerance)),
  )
