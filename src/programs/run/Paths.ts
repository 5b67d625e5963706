import * as Template from "../../services/templates/Template.js"

const fileName = (path: string): string => path.replace(/(?<=[^/])\/+$/, "").replace(/^.*\/(?=.)/s, "")
const withoutExtension = (path: string): string => path.replace(/(?<=[^/.])\.[^/.]*$/, "")
const folder = (path: string): string => {
  const rest = path.slice(0, path.lastIndexOf(fileName(path)))
  return rest.replace(/(?<=[^/])\/+$/, "") || (path.startsWith("/") ? "/" : ".")
}

/** The placeholders that take a part of a path, by what stands in their braces. */
export const PATH_PARTS: ReadonlyMap<string, (path: string) => string> = new Map([
  ["", (path: string) => path],
  [".", withoutExtension],
  ["/", fileName],
  ["//", folder],
  ["/.", (path: string) => withoutExtension(fileName(path))],
])

/** NUL marks an empty value: after a slash with nothing else in its segment, or before a path's first slash. */
const EMPTY_SEGMENT = /\/\*?\0+\*?(?=$|[\s/;&|)<>`?#])|(?:^|[\s=:(<>])\0+\//

/** The placeholder whose value leaves a segment of a path in `word` empty, so that it names another file. */
export const emptySegmentIn = (
  word: Template.Template,
  values: (field: Template.Field) => string,
): Template.Field | undefined => {
  // `{//}` is "/" for a file at the root, and `find /` prints it.
  const isEmpty = (field: Template.Field): boolean => (PATH_PARTS.has(field.name) ? /^$/ : /^\/*$/).test(values(field))
  const empty = word.fields.find(isEmpty)
  if (empty === undefined) return undefined
  const marked = Template.fill(word, (field) => (isEmpty(field) ? `${values(field)}\0` : "_"))
  // A value of "/" that begins a path is the root, and no empty segment.
  return EMPTY_SEGMENT.test(marked.replace(/["']/g, "").replace(/(^|[\s=:])\/\0/g, "$1_")) ? empty : undefined
}
