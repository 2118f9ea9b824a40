import { protocolError } from '../../base/errors.js';
import { Member } from '../member.js';
import { FIRST_CODE_SLOT, NAME_SLOTS } from '../messages.js';
import type { Task } from './service.js';

export const MAX_NAME_LENGTH = 2048;

/** The peer sends a member's name, or a function's text, once. Its calls then give the number of a slot. */
export class Definitions {
  readonly #members: Member[] = [];
  readonly #codes = new Map<number, string>();

  defineMember(slot: number, key: unknown): void {
    const path: unknown = typeof key === 'string' && key.length <= MAX_NAME_LENGTH ? JSON.parse(key) : undefined;
    const valid = slot < NAME_SLOTS && Array.isArray(path) && path.every((step) => typeof step === 'string');
    if (!valid) throw protocolError('a malformed member name');
    this.#members[slot] = new Member(path);
  }

  defineCode(slot: number, code: string): void {
    this.#codes.set(slot, code);
  }

  member(slot: number): Member {
    const member = this.#members[slot];
    if (!member) throw protocolError('a call to a member that it has not named');
    return member;
  }

  operation(slot: number): Task['operation'] {
    const operation = slot === 0 ? undefined : slot < FIRST_CODE_SLOT ? slot : this.#codes.get(slot);
    if (slot !== 0 && operation === undefined) throw protocolError('a call to code that it has not sent');
    return operation;
  }
}
