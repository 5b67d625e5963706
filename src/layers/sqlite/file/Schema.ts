import { format1 } from "./Format1.js"
import { format2 } from "./Format2.js"

/** "jbsc", in the file's header. */
export const APPLICATION_ID = 0x6a627363

/** Entry N takes a store from format N to N + 1. A released entry never changes. */
export const migrations: ReadonlyArray<string> = [format1, format2]
