import { ForklineError } from '../../base/errors.js';
import { Member } from '../../rpc/member.js';
import { Type } from '../../rpc/messages.js';
import { type Stub, stubOf } from '../../rpc/proxy.js';
import { CLIENT_NOTES, withObject } from '../client.js';
import type { Command } from '../command.js';
import { secretFlag } from '../credentials.js';
import { fromWord, isStream, toLine } from '../json.js';
import { print } from '../output.js';

export const command: Command = {
  operands: ['uri', 'method'],
  rest: 'args',
  flags: secretFlag,
  notes: [
    '<method> may be dotted, as in users.find, or name a field to read.',
    'Each argument is JSON, or else a string. After --, no word is an option.',
    'The result is one line of JSON, and a stream gives one line for each item.',
    ...CLIENT_NOTES,
  ],
  async run([uri = '', method = '', ...words], flags) {
    const args = words.map((word, index) => fromWord(word, index + 1));
    const member = Member.self.descend(method === '' ? [] : method.split('.'));
    await withObject(uri, flags, async (object) => {
      const result = await callOrRead(stubOf(object) as Stub, member, args);
      if (isStream(result)) for await (const item of result) await print(toLine(item));
      else if (result !== undefined) await print(toLine(result));
    });
  },
};

/** Tries a call before a read, because a server may allow calls and refuse reads. */
async function callOrRead(stub: Stub, member: Member, args: unknown[]): Promise<unknown> {
  try {
    return await stub.request(Type.Call, member, args);
  } catch (error) {
    const isOurs = error instanceof ForklineError && error.method === member.name && member !== Member.self;
    if (!isOurs || args.length > 0 || (error.code !== 'ERR_NO_SUCH_MEMBER' && error.code !== 'ERR_DENIED')) throw error;
    const value = await stub.request(Type.Get, member, []).catch((failure) => {
      // A user who mistyped a method should be told that it is missing, not that reading fields is denied.
      const isMissing = failure?.code === 'ERR_DENIED' && !error.message.includes('not a function');
      throw isMissing ? error : failure;
    });
    // Do not report a mistyped name as an undefined field, or a failed method as a field that holds a function.
    if (value === undefined || (stubOf(value) && !error.message.includes('not a function'))) throw error;
    return value;
  }
}
