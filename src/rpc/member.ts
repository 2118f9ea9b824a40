const MAX_CACHED_CHILDREN = 1024;
const MAX_CACHED_DEPTH = 3;

/** A path from an object to one of its members, such as `users.find`. The empty path is the object itself. */
export class Member {
  static readonly self: Member = new Member([]);

  /** The dotted path, for messages. */
  readonly name: string;
  /** For the wire, where a dot may be part of a key. */
  readonly key: string;
  /** How often this process has called the member, counted only while call stacks are still captured. */
  calls = 0;
  /** For a member that the peer calls: the size of its last reply. */
  replyBytes: number | undefined;
  #children: Map<string, Member> | undefined;

  constructor(readonly path: readonly string[]) {
    this.name = path.join('.');
    this.key = JSON.stringify(path);
  }

  child(key: string): Member {
    this.#children ??= new Map();
    let child = this.#children.get(key);
    if (!child) {
      child = new Member([...this.path, key]);
      if (this.#children.size < MAX_CACHED_CHILDREN && this.path.length < MAX_CACHED_DEPTH)
        this.#children.set(key, child);
    }
    return child;
  }

  descend(path: readonly string[]): Member {
    return path.reduce<Member>((member, key) => member.child(key), this);
  }
}

/** Names a call in a message. */
export function describeCall(member: Member): string {
  return member.name === '' ? 'the call' : `the call to ${member.name}`;
}

/** Names a call for those who watch it. An `operation` that is text is the function of an `evaluate`. */
export function methodOf(member: Member, operation: number | string | undefined): string {
  return typeof operation === 'string' ? 'evaluate' : member.name;
}
