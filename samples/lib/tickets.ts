import type { Cluster } from 'forkline/cluster';

interface Tickets {
  left: number;
  sold: number[];
}

/** Every member runs this for every order, in the same sequence. */
function sell({ left, sold }: Tickets, { order }: { order: number }): Tickets {
  if (left === 0) throw new RangeError('sold out');
  return { left: left - 1, sold: [...sold, order] };
}

export const openTickets = (cluster: Cluster) => cluster.replicate('tickets', { left: 3, sold: [] }, sell);
