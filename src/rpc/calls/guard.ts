import { ForklineError } from '../../base/errors.js';
import type { Member } from '../member.js';
import { type Op, Type } from '../messages.js';

/** Which members a peer may use. Without a guard it may use all that the object has. */
export interface Guard {
  /** The only methods of the served object that may be called. */
  methods: ReadonlySet<string> | undefined;
  /** Whether fields may be read, set and used in a call's path. A set names the served object's allowed fields. */
  properties: boolean | ReadonlySet<string>;
}

export function enforce(
  { methods, properties }: Guard,
  op: Op,
  member: Member,
  isRoot: boolean,
  copies?: boolean,
): void {
  // A copy of an instance would reveal its fields, which the guard may be meant to hide.
  if (copies && properties !== true) {
    const message = 'The option "copies" is refused here, unless the other side sets "properties: true".';
    throw new ForklineError('ERR_DENIED', message, { method: member.name });
  }
  const isCall = op === Type.Call;
  const list = isCall ? methods : typeof properties === 'boolean' ? undefined : properties;
  const listed = isRoot && list;
  if (listed ? list.has(member.name) : properties === true || (isCall && member.path.length <= 1)) return;
  const advice = listed
    ? `It is not in the other side's "${isCall ? 'methods' : 'properties'}" list.`
    : 'Only methods can be reached here, unless the other side sets "properties: true".';
  throw new ForklineError('ERR_DENIED', `Access to "${member.name}" is refused. ${advice}`, { method: member.name });
}
