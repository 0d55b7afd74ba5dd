//! Putting things after those that they need.

/// A need that closes a circle.
#[derive(Debug, PartialEq)]
pub struct Circle {
    /// That which has it.
    pub from: usize,
    /// That which it needs.
    pub to: usize,
}

impl Circle {
    /// What is wrong with a prior that reads `name`, and so closes one.
    pub fn words(name: &str) -> String {
        format!("reads '{name}', and so itself; a prior may read only parameters that come first")
    }
}

/// The numbers below `count`, each after those that it `needs` and otherwise in their own order.
pub fn in_order_of_need(
    count: usize,
    needs: impl Fn(usize) -> Vec<usize>,
) -> Result<Vec<usize>, Circle> {
    let (mut is_begun, mut is_done) = (vec![false; count], vec![false; count]);
    let mut order = Vec::with_capacity(count);
    for first in 0..count {
        if std::mem::replace(&mut is_begun[first], true) {
            continue;
        }
        let mut path = vec![(first, needs(first).into_iter())];
        while let Some((from, waiting)) = path.last_mut() {
            match waiting.find(|&to| !is_done[to]) {
                Some(to) if is_begun[to] => return Err(Circle { from: *from, to }),
                Some(to) => {
                    is_begun[to] = true;
                    path.push((to, needs(to).into_iter()));
                }
                None => {
                    is_done[*from] = true;
                    order.push(*from);
                    path.pop();
                }
            }
        }
    }
    Ok(order)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn needs_come_first_and_a_circle_is_found() {
        let order = |needs: &[&[usize]]| in_order_of_need(needs.len(), |k| needs[k].to_vec());
        assert_eq!(order(&[&[2], &[], &[3], &[]]), Ok(vec![3, 2, 0, 1]));
        assert_eq!(order(&[&[1], &[0]]), Err(Circle { from: 1, to: 0 }));
        assert_eq!(order(&[&[0]]), Err(Circle { from: 0, to: 0 }));
    }
}
