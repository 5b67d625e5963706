/** The type of each "#embedded/NAME" module: a text that scripts/embedded.mjs builds. */
declare const text: string
export default text
