import { stat } from "node:fs/promises"
import { dirname, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as ConfigFile from "../../layers/config/ConfigFile.js"
import * as Config from "../../services/config/Config.js"
import * as Poller from "../../services/polling/Poller.js"
import type { Reloader } from "./Reload.js"
import * as Secrets from "./Secrets.js"

const INTERVAL = 300

/** The config and the modules that it names, whether or not they load, since mending one must bring a reload. */
const filesOf = (file: string): Effect.Effect<ReadonlyArray<string>> =>
  Effect.gen(function* () {
    const { jobs } = Config.read((yield* ConfigFile.read(file)).value, Secrets.environment())
    const modules = jobs.map(({ work }) => work.module).filter((module) => typeof module === "string")
    const pathOf = (module: string): string =>
      module.startsWith("file:") ? fileURLToPath(module) : resolve(dirname(file), module)
    return [...new Set([file, ...(yield* Effect.try(() => modules.map(pathOf)))])]
  }).pipe(Effect.orElseSucceed(() => [file]))

const versionOf = (path: string): Promise<string> =>
  stat(path).then(
    ({ ino, size, ctimeMs }) => `${ino} ${size} ${ctimeMs}`,
    () => "missing",
  )

const versionsOf = (files: ReadonlyArray<string>): Effect.Effect<ReadonlyMap<string, string>> =>
  Effect.promise(
    async () => new Map(await Promise.all(files.map(async (path) => [path, await versionOf(path)] as const))),
  )

/**
 * Reloads once the config or one of its modules has changed and then stayed as it is for a moment, so that no half
 * written file is read. It polls, because events miss a symbolic link that is swapped and a mount from another machine.
 */
export const watch = ({ plan, reload }: Reloader): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { file } = plan()
    if (file === undefined) return
    let seen = yield* Effect.flatMap(filesOf(file), versionsOf)
    let changed = false
    const look = Effect.gen(function* () {
      const now = yield* versionsOf([...seen.keys()])
      const isChanging = [...now].some(([path, version]) => seen.get(path) !== version)
      seen = now
      if (changed && !isChanging) {
        seen = yield* Effect.flatMap(filesOf(file), versionsOf)
        yield* Effect.ignore(reload)
      }
      changed = isChanging
    })
    yield* Effect.orDie(Poller.make(look, { every: INTERVAL, immediate: false, grace: 0 }))
  })
