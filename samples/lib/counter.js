export class Counter {
  addTwo(number) {
    return number + 2;
  }
}
