import type { Declaration } from "../../../services/store/Records.js"
import { isStoreTopic } from "../../../services/store/StoreTopics.js"
import * as Template from "../../../services/templates/Template.js"

/** The server makes the keys of a subscriber to the store's topics, so it gets the template as texts and paths. */
export const packDeclaration = (declaration: Declaration): string => {
  const { key, topics } = declaration
  if (key === null || key === "function" || !topics.some(isStoreTopic)) return JSON.stringify(declaration)
  const parts = Template.parse(key.template).parts.map((part) => (typeof part === "string" ? part : part.path))
  return JSON.stringify({ ...declaration, key: { ...key, parts } })
}
