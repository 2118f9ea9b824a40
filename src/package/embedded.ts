/**
 * The text of the child's two files and of each dependency that `spawn`, `run` and `pool` need, by name. A bundler
 * takes these along, where it would leave files behind. The build fills this in for the library, and not for the child.
 */
export const EMBEDDED: Readonly<Record<string, string>> = {};
