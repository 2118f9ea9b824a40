/**
 * The source text of the child's two files and of each dependency that `spawn`, `run` and `pool` need, by name. A
 * bundler includes these strings, but would leave files behind. The build fills this in for the library, and leaves it
 * empty in the child's program.
 */
export const EMBEDDED: Readonly<Record<string, string>> = {};
