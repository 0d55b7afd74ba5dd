//! Independent tasks on the threads of the caller's pool.
//!
//! rayon's machinery is compiled anew for each closure that it is given, which would be a fifth of
//! the driver's code. Here it sees one type of closure, at the cost of a lock for each task.

use rayon::prelude::*;
use std::sync::{Mutex, PoisonError};

#[inline(never)]
fn run_tasks(count: usize, task: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().with_max_len(1).for_each(task);
}

/// The results of `work` for each of the `items`, in their order.
pub fn map<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    let slots: Vec<Mutex<(Option<I>, Option<T>)>> =
        items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
    run_tasks(slots.len(), &|index| {
        let (item, result) = &mut *slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        *result = item.take().map(&work);
    });
    // A task's panic has been passed on by now, so every slot has its result.
    slots.into_iter().filter_map(|slot| slot.into_inner().ok()?.1).collect()
}

/// The same for `work` that can fail. Of several errors, it returns the first item's.
pub fn try_map<I: Send, T: Send, E: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<T, E> + Sync,
) -> Result<Vec<T>, E> {
    map(items, work).into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_and_errors_keep_the_order_of_their_items() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
        let doubled = pool.install(|| map(0..500, |item| 2 * item));
        assert_eq!(doubled, (0..1000).step_by(2).collect::<Vec<_>>());
        let check = |item: i32| if item % 100 == 99 { Err(item) } else { Ok(item) };
        assert_eq!(pool.install(|| try_map(0..500, check)), Err(99));
    }
}
