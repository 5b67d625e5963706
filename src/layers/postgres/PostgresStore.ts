import type * as Layer from "effect/Layer"
import type { InvalidOption, StoreError } from "../../services/Errors.js"
import type { Engine } from "../../services/engine/Engine.js"
import type { LayerOptions } from "../../services/Settings.js"
import * as EngineLayer from "../EngineLayer.js"
import * as PostgresDriver from "./PostgresDriver.js"
import type * as Target from "./server/Target.js"

/** Give `url` or `pool`. */
export interface Options extends LayerOptions, Target.Options {}

/** Opens the store, creating or migrating its schema as needed. The database must exist. */
export const layer = (options: Options): Layer.Layer<Engine, InvalidOption | StoreError> =>
  EngineLayer.over(EngineLayer.store(options, ["url", "pool", "schema"], () => PostgresDriver.make(options)))
