export { match } from './match.js';
export type { Tuple } from './messages.js';
export { type ConnectSpaceOptions, connectSpace, createSpace, type SpaceOptions } from './space.js';
export type { Entry, Matched, Space, SpaceEvent, Subspace, Transaction, TupleLease } from './types.js';
