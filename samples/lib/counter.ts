export class Counter {
  addTwo(number: number) {
    return number + 2;
  }
}
