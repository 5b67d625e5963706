// Which store a command uses. `serve` and the admin commands must agree on it.
import { existsSync } from "node:fs"
import { dirname, resolve } from "node:path"
import * as Effect from "effect/Effect"
import { type ConfigError, isSection } from "../services/config/Faults.js"

export const DEFAULT_CONFIG = "jobscope.yaml"

/** The config to use: the one given, or else the default one if it exists. */
export const configFile = (given?: string): string | undefined =>
  given ?? [DEFAULT_CONFIG, "jobscope.yml"].find((name) => existsSync(name))

/** A config's `store`. A path starts at the config's folder. */
export const inConfig = (file: string, store: string): string =>
  store === ":memory:" || /^[a-z][a-z\d+.-]+:\/\//i.test(store) ? store : resolve(dirname(file), store)

/** The flag, then `JOBSCOPE_STORE`, then the config's store. A variable that is set but empty counts as unset. */
export const choose = <E>(
  flag: string | undefined,
  configured: Effect.Effect<string | undefined, E>,
): Effect.Effect<string, E> => {
  const given = flag ?? (process.env.JOBSCOPE_STORE || undefined)
  return given === undefined ? Effect.map(configured, (store) => store ?? "jobscope.db") : Effect.succeed(given)
}

/** The store of the default config. Its jobs are not checked: they may need variables that only the service has. */
export const ofDefaultConfig: Effect.Effect<string | undefined, ConfigError> = Effect.gen(function* () {
  const file = configFile()
  if (file === undefined) return undefined
  const ConfigFile = yield* Effect.promise(() => import("../layers/config/ConfigFile.js"))
  const { value, errorOf } = yield* ConfigFile.read(file)
  const store = isSection(value) ? value.store : undefined
  if (store === undefined) return undefined
  if (typeof store === "string" && store.trim() !== "") return inConfig(file, store)
  return yield* errorOf([{ path: ["store"], message: 'Option "store" must be a file name or a postgres:// URL.' }])
})
