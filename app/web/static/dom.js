// @ts-check
// Finds the parts of a page, with their types.

/**
 * The element that the page must have.
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @param {ParentNode} [within]
 * @returns {T}
 */
export function find(selector, kind, within = document) {
  const [found] = findAll(selector, kind, within);
  if (!found) throw new Error(`The page has no ${selector}.`);
  return found;
}

/**
 * The elements that the page has, which may be none.
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @param {ParentNode} [within]
 * @returns {T[]}
 */
export function findAll(selector, kind, within = document) {
  return /** @type {T[]} */ ([...within.querySelectorAll(selector)].filter((element) => element instanceof kind));
}
