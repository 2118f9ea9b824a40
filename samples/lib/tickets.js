/** Every member runs this for every order, in the same sequence. */
function sell({ left, sold }, { order }) {
  if (left === 0) throw new RangeError('sold out');
  return { left: left - 1, sold: [...sold, order] };
}

export const openTickets = (cluster) => cluster.replicate('tickets', { left: 3, sold: [] }, sell);
