from skmeb._solver.methods.driver import Method

small_ball: Method
