import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Processes } from "../../services/processes/Spawner.js"
import { Helper } from "./Helper.js"
import { serviceOf } from "./HelperSpawner.js"

const make = (readEnvironment?: () => string) =>
  Effect.gen(function* () {
    let current: Helper | undefined
    let closed = false
    const helper = (): Helper => {
      if (closed) throw new Error("the Processes layer has been closed.")
      if (!current?.usable) current = new Helper(readEnvironment)
      return current
    }
    yield* Effect.addFinalizer(() =>
      Effect.promise(async () => {
        closed = true
        await current?.close()
      }),
    )
    return serviceOf(helper)
  })

/**
 * Real processes. A small helper process, started with the first command and ended with the layer, runs them all, and
 * ends their groups if this process is killed.
 */
export const layer: Layer.Layer<Processes> = Layer.scoped(Processes, make())

/** @internal Every command inherits `env`. Reading `process.env` for each is a tenth of what a start costs here. */
export const layerWith = (env: NodeJS.ProcessEnv): Layer.Layer<Processes> => {
  const json = JSON.stringify(env)
  return Layer.scoped(
    Processes,
    make(() => json),
  )
}
