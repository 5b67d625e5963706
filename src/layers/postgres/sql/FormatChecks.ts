import { OLDEST } from "../../../services/store/Releases.js"
import { migrations } from "./Tables.js"

/** Raised for a client whose format these functions cannot serve. Its detail is the store's format. */
export const WRONG_FORMAT = "JS001"

const refuseIf = (condition: string): string => `
  if ${condition} then
    raise sqlstate '${WRONG_FORMAT}' using message = 'wrong format', detail = '${migrations.length}';
  end if;`

/** Begins every call. */
export const checkFormat = refuseIf(`_format < ${OLDEST.format} or _format > ${migrations.length}`)

/**
 * Ends every write. A write of format 1 that passed its own check, and then waited while the store was upgraded, goes
 * on into these functions and must not commit. It is known by the settings that it runs under: ours have 3 digits.
 */
export const refuseFormat1 = refuseIf(
  "current_setting('extra_float_digits') = '1' and current_setting('enable_memoize') = 'off'",
)
